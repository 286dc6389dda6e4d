#include "pg/core/tree.hpp"

namespace peersync::pg {
namespace {

/// Before PostgreSQL 16, the walkers declare their callbacks without parameters.
template <class Result>
auto as_callback(Result (*function)(Node*, void*)) {
#if PG_VERSION_NUM >= 160000
    return function;
#else
    return reinterpret_cast<Result (*)()>(reinterpret_cast<void (*)()>(function));
#endif
}

template <class Function>
void* as_context(const Function& function) {
    return const_cast<Function*>(&function); // Only passed through.
}

Node* rewrite_node(Node* node, void* context) {
    if (node == nullptr) {
        return nullptr;
    }
    Node* replacement =
        boundary([&] { return (*static_cast<const std::function<Node*(Node*)>*>(context))(node); });
    return replacement != nullptr ? replacement
                                  : expression_tree_mutator(node, as_callback(rewrite_node), context);
}

bool test_node(Node* node, void* context) {
    return node != nullptr &&
           (boundary([&] { return (*static_cast<const std::function<bool(Node*)>*>(context))(node); }) ||
            expression_tree_walker(node, as_callback(test_node), context));
}

bool visit_node(Node* node, void* context) {
    if (node == nullptr) {
        return false;
    }
    boundary([&] { (*static_cast<const std::function<void(Node*)>*>(context))(node); });
    return IsA(node, Query) ? query_tree_walker(castNode(Query, node), as_callback(visit_node), context, 0)
                            : expression_tree_walker(node, as_callback(visit_node), context);
}

bool visit_raw_node(Node* node, void* context) {
    return node != nullptr &&
           boundary([&] { return (*static_cast<const std::function<bool(Node*)>*>(context))(node); }) &&
           raw_expression_tree_walker(node, as_callback(visit_raw_node), context);
}

bool test_function(Oid function, void* context) {
    return boundary([&] { return (*static_cast<const std::function<bool(Oid)>*>(context))(function); });
}

} // namespace

Node* rewritten(Node* tree, const std::function<Node*(Node*)>& replace) {
    return call(rewrite_node, tree, as_context(replace));
}

bool any_node(Node* tree, const std::function<bool(Node*)>& test) {
    return call(test_node, tree, as_context(test));
}

void walk_query(Node* tree, const std::function<void(Node*)>& visit) {
    call(visit_node, tree, as_context(visit));
}

void walk_raw_tree(Node* tree, const std::function<bool(Node*)>& visit) {
    call(visit_raw_node, tree, as_context(visit));
}

bool any_function_of(Node* node, const std::function<bool(Oid)>& test) {
    return call(check_functions_in_node, node, test_function, as_context(test));
}

} // namespace peersync::pg
