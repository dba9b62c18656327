// Node's way into any function, for a bundle, which cannot carry the binary of ffi-rs.
#include "base.h"
#include "napi.h"
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_WORDS = 12, MAX_DOUBLES = 8, MAX_ARGUMENTS = MAX_WORDS + MAX_DOUBLES };

// A type is the first letter of its name in ffi/signature.ts. The result's comes first.
typedef struct {
  void *function;
  char types[MAX_ARGUMENTS + 2];
} binding;

// The x86-64 and AArch64 conventions place integers and doubles independently of each other, and a
// function ignores arguments beyond its own. So one prototype serves for every function.
typedef int64_t word;
#define PARAMETERS                                                                                 \
  word, word, word, word, word, word, word, word, word, word, word, word, double, double, double,  \
      double, double, double, double, double
#define ARGUMENTS                                                                                  \
  w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8], w[9], w[10], w[11], d[0], d[1], d[2],      \
      d[3], d[4], d[5], d[6], d[7]

static void *bytes_of(void *env, void *view) {
  void *data = NULL;
  napi_get_typedarray_info(env, view, NULL, NULL, &data, NULL, NULL);
  return data;
}

static void *call_bound(void *env, void *call) {
  void *arguments[MAX_ARGUMENTS], *data, *result = NULL;
  napi_get_cb_info(env, call, &(size_t){MAX_ARGUMENTS}, arguments, NULL, &data);
  const binding *bound = data;
  word w[MAX_WORDS] = {0}, *next_word = w;
  double d[MAX_DOUBLES] = {0}, *next_double = d;
  for (int at = 0; bound->types[at + 1]; at++) {
    int32_t number = 0;
    if (bound->types[at + 1] == 'f')
      napi_get_value_double(env, arguments[at], next_double++);
    else if (bound->types[at + 1] == 'b')
      *next_word++ = (intptr_t)bytes_of(env, arguments[at]);
    else
      *next_word++ = (napi_get_value_int32(env, arguments[at], &number), number);
  }
  if (bound->types[0] == 'f')
    napi_create_double(env, ((double (*)(PARAMETERS))bound->function)(ARGUMENTS), &result);
  else if (bound->types[0] == 'i')
    napi_create_int32(env, ((int32_t(*)(PARAMETERS))bound->function)(ARGUMENTS), &result);
  else
    ((void (*)(PARAMETERS))bound->function)(ARGUMENTS);
  return result;
}

static int fits(const char *types) {
  int words = 0, doubles = 0;
  while (*++types)
    *types == 'f' ? doubles++ : words++;
  return words <= MAX_WORDS && doubles <= MAX_DOUBLES;
}

// Takes three C strings: a library, a symbol and its types. Gives a function, or why there is none.
void *lci_node_bind(void *env, void *call) {
  void *arguments[3], *result = NULL;
  napi_get_cb_info(env, call, &(size_t){3}, arguments, NULL, NULL);
  const char *name = bytes_of(env, arguments[1]), *types = bytes_of(env, arguments[2]);
  void *library = dlopen(bytes_of(env, arguments[0]), RTLD_NOW | RTLD_NODELETE);
  void *function = library ? dlsym(library, name) : NULL;
  binding *bound = function && fits(types) ? malloc(sizeof *bound) : NULL;
  if (!bound) {
    const char *problem = function ? "too many arguments, or no memory" : dlerror();
    napi_create_string_utf8(env, problem, strlen(problem), &result);
    return result;
  }
  bound->function = function;
  strcpy(bound->types, types);
  napi_add_env_cleanup_hook(env, free, bound);
  napi_create_function(env, name, strlen(name), call_bound, bound, &result);
  return result;
}
