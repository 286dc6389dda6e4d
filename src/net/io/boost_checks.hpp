// Makes a failed assertion in Boost throw an Error. Every file that includes Boost includes this first.
//
// Some of Beast's assertions are about its input. By default they abort, which would restart the cluster.
#pragma once

#define BOOST_ENABLE_ASSERT_HANDLER
