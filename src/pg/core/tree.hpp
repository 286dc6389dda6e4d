// These functions walk expression trees with C++ callbacks.
#pragma once

#include "pg/core/guard.hpp"

#include <functional>
#include <vector>

extern "C" {
#include <nodes/nodeFuncs.h>
}

namespace peersync::pg {

/// A copy of an expression in which `replace` has had its say on each node, from the top. Null keeps a node.
Node* rewritten(Node* tree, const std::function<Node*(Node*)>& replace);

/// Whether `test` holds for any node of an expression.
bool any_node(Node* tree, const std::function<bool(Node*)>& test);

/// Shows `visit` every node of a query or an expression, and of the queries in it.
void walk_query(Node* tree, const std::function<void(Node*)>& visit);

/// Shows `visit` the nodes of a raw parse tree, from the top. It returns whether to go on below a node.
void walk_raw_tree(Node* tree, const std::function<bool(Node*)>& visit);

/// Whether `test` holds for a function that this very node calls.
bool any_function_of(Node* node, const std::function<bool(Oid)>& test);

template <class T>
std::vector<T*> pointers_in(const List* list) {
    std::vector<T*> pointers(list_length(list));
    for (std::size_t i = 0; i < pointers.size(); ++i) {
        pointers[i] = static_cast<T*>(list_nth(list, static_cast<int>(i)));
    }
    return pointers;
}

} // namespace peersync::pg
