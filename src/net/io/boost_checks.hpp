// This header makes a failed assertion in Boost throw an Error. Every file that includes Boost includes it
// first. Some of Beast's assertions are about its input, and an abort would restart the cluster.
#pragma once

#define BOOST_ENABLE_ASSERT_HANDLER
