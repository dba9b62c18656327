// Node's way into the calls that each message makes. ffi-rs takes microseconds to convert
// arguments, so these are functions of the addon. ffi/node_adapter.ts gives all other calls to
// ffi-rs.
#include "base.h"
#include "napi.h"
#include <pthread.h>

enum { MAX_ARGUMENTS = 10 };

// V8 moves a small array out of its heap, for good, when it is asked for the address.
static void *bytes_of(void *env, void *view) {
  void *data = NULL;
  napi_get_typedarray_info(env, view, NULL, NULL, &data, NULL, NULL);
  return data;
}

static double double_of(void *env, void *value) {
  double number = 0;
  napi_get_value_double(env, value, &number);
  return number;
}

static int32_t int_of(void *env, void *value) {
  int32_t number = 0;
  napi_get_value_int32(env, value, &number);
  return number;
}

#define BYTES(index) bytes_of(env, arguments[index])
#define F64(index) double_of(env, arguments[index])
#define I32(index) int_of(env, arguments[index])

#define VOID_RESULT(call) call
#define F64_RESULT(call) napi_create_double(env, call, &result)
#define I32_RESULT(call) napi_create_int32(env, call, &result)

// Each calls the function lci_<name>, as base.h declares it.
#define MESSAGE_CALLS(X)                                                                           \
  X(address_of, F64_RESULT, 1, BYTES(0))                                                           \
  X(copy_in, VOID_RESULT, 4, BYTES(0), F64(1), F64(2), F64(3))                                     \
  X(copy_out, VOID_RESULT, 4, F64(0), BYTES(1), F64(2), F64(3))                                    \
  X(copy_between, VOID_RESULT, 5, BYTES(0), F64(1), BYTES(2), F64(3), F64(4))                      \
  X(copy, VOID_RESULT, 3, F64(0), F64(1), F64(2))                                                  \
  X(allocate, F64_RESULT, 2, F64(0), F64(1))                                                       \
  X(free, VOID_RESULT, 1, F64(0))                                                                  \
  X(copy_strided, VOID_RESULT, 8, BYTES(0), F64(1), F64(2), BYTES(3), F64(4), F64(5), F64(6),      \
    F64(7))                                                                                        \
  X(accumulate, VOID_RESULT, 4, F64(0), I32(1), F64(2), F64(3))                                    \
  X(atomic, VOID_RESULT, 3, F64(0), I32(1), F64(2))                                                \
  X(reduce, VOID_RESULT, 9, I32(0), I32(1), BYTES(2), F64(3), BYTES(4), F64(5), BYTES(6), F64(7),  \
    F64(8))                                                                                        \
  X(endpoint_pending, I32_RESULT, 1, F64(0))                                                       \
  X(endpoint_poll, I32_RESULT, 3, F64(0), I32(1), I32(2))                                          \
  X(link_map, F64_RESULT, 5, F64(0), F64(1), I32(2), F64(3), F64(4))                               \
  X(link_inject, I32_RESULT, 9, F64(0), F64(1), I32(2), I32(3), I32(4), I32(5), BYTES(6), F64(7),  \
    I32(8))                                                                                        \
  X(link_send, I32_RESULT, 3, F64(0), F64(1), I32(2))                                              \
  X(link_transfer, I32_RESULT, 10, F64(0), F64(1), I32(2), F64(3), F64(4), F64(5), I32(6), F64(7), \
    F64(8), I32(9))                                                                                \
  X(region_register, F64_RESULT, 4, F64(0), F64(1), F64(2), I32(3))                                \
  X(region_deregister, VOID_RESULT, 2, F64(0), F64(1))                                             \
  X(region_key, I32_RESULT, 3, F64(0), F64(1), F64(2))                                             \
  X(thread_wake, VOID_RESULT, 1, I32(0))                                                           \
  X(thread_yield, VOID_RESULT, 0, )

#define DEFINE(name, RESULT, arity, ...)                                                           \
  static void *call_##name(void *env, void *call) {                                                \
    void *arguments[MAX_ARGUMENTS], *result = NULL;                                                \
    size_t count = arity;                                                                          \
    napi_get_cb_info(env, call, &count, arguments, NULL, NULL);                                    \
    RESULT(lci_##name(__VA_ARGS__));                                                               \
    return result;                                                                                 \
  }
MESSAGE_CALLS(DEFINE)

static void *wrap(void *env, void *call) {
  void *arguments[2], *buffer = NULL;
  size_t count = 2;
  napi_get_cb_info(env, call, &count, arguments, NULL, NULL);
  napi_create_external_arraybuffer(env, lci_pointer(F64(0)), F64(1), NULL, NULL, &buffer);
  return buffer;
}

static void *exclusively(void *env, void *call) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  void *function, *result = NULL;
  size_t count = 1;
  napi_get_cb_info(env, call, &count, &function, NULL, NULL);
  pthread_mutex_lock(&mutex);
  napi_call_function(env, function, function, 0, NULL, &result);
  pthread_mutex_unlock(&mutex);
  return result;
}

void lci_node_calls_export(void *env, void *exports) {
#define EXPORT(name, ...) lci_addon_export(env, exports, "lci_" #name, call_##name);
  MESSAGE_CALLS(EXPORT)
  lci_addon_export(env, exports, "wrap", wrap);
  lci_addon_export(env, exports, "exclusively", exclusively);
}
