// Node's way in. ffi-rs spends most of a call on converting arguments, so it calls one function
// that has none, and the real call is described in a frame of memory. ffi/node_adapter.ts fills it.
#include "base.h"
#include "napi.h"
#include <dlfcn.h>
#include <pthread.h>

static __thread struct {
  double result, function, returns_double;
  double words[12], doubles[8];
} frame;

// The x86-64 and AArch64 conventions place integers and doubles independently of each other, and a
// function ignores arguments beyond its own. So one prototype serves for every function.
typedef int64_t word;
#define PARAMETERS                                                                                 \
  word, word, word, word, word, word, word, word, word, word, word, word, double, double, double,  \
      double, double, double, double, double
#define ARGUMENTS                                                                                  \
  w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8], w[9], w[10], w[11], d[0], d[1], d[2],      \
      d[3], d[4], d[5], d[6], d[7]

LCI_EXPORT void lci_frame_call(void) {
  const double *w = frame.words, *d = frame.doubles;
  void *function = lci_pointer(frame.function);
  if (frame.returns_double)
    frame.result = ((double (*)(PARAMETERS))function)(ARGUMENTS);
  else if (function)
    frame.result = ((int32_t(*)(PARAMETERS))function)(ARGUMENTS);
}

static void take_arguments(void *env, void *call, size_t count, void **arguments) {
  napi_get_cb_info(env, call, &count, arguments, NULL, NULL);
}

// V8 moves a small array out of its heap, for good, when it is asked for the address.
static void *bytes_of(void *env, void *view) {
  void *data = NULL;
  napi_get_typedarray_info(env, view, NULL, NULL, &data, NULL, NULL);
  return data;
}

static void *number_of(void *env, const void *pointer) {
  void *value = NULL;
  napi_create_double(env, lci_number(pointer), &value);
  return value;
}

static void *address_of(void *env, void *call) {
  void *view;
  take_arguments(env, call, 1, &view);
  return number_of(env, bytes_of(env, view));
}

static void *wrap(void *env, void *call) {
  void *arguments[2], *buffer = NULL;
  double address = 0, size = 0;
  take_arguments(env, call, 2, arguments);
  napi_get_value_double(env, arguments[0], &address);
  napi_get_value_double(env, arguments[1], &size);
  napi_create_external_arraybuffer(env, lci_pointer(address), size, NULL, NULL, &buffer);
  return buffer;
}

static void *find_symbol(void *env, void *call) {
  void *arguments[2];
  take_arguments(env, call, 2, arguments);
  void *library = dlopen(bytes_of(env, arguments[0]), RTLD_NOW | RTLD_NODELETE);
  void *symbol = library ? dlsym(library, bytes_of(env, arguments[1])) : NULL;
  if (symbol)
    return number_of(env, symbol);
  napi_throw_error(env, NULL, dlerror());
  return NULL;
}

static void *exclusively(void *env, void *call) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  void *function, *result = NULL;
  take_arguments(env, call, 1, &function);
  pthread_mutex_lock(&mutex);
  napi_call_function(env, function, function, 0, NULL, &result);
  pthread_mutex_unlock(&mutex);
  return result;
}

static void *own_frame(void *env, void *call) {
  (void)call;
  return number_of(env, &frame);
}

void lci_frame_export(void *env, void *exports) {
  lci_addon_export(env, exports, "address_of", address_of);
  lci_addon_export(env, exports, "wrap", wrap);
  lci_addon_export(env, exports, "find_symbol", find_symbol);
  lci_addon_export(env, exports, "exclusively", exclusively);
  lci_addon_export(env, exports, "own_frame", own_frame);
}
