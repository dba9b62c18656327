// The part of Node-API that the base library uses. Bun and Node both export it. It is declared here
// so that building needs no headers beyond libc's, and weak for plain C programs.
#ifndef LCI_NAPI_H
#define LCI_NAPI_H

#include <stddef.h>
#include <stdint.h>

#define NAPI __attribute__((weak, visibility("default"))) int
NAPI napi_add_env_cleanup_hook(void *env, void (*hook)(void *), void *argument);
NAPI napi_set_named_property(void *env, void *object, const char *name, void *value);
NAPI napi_create_string_utf8(void *env, const char *text, size_t size, void **value);
NAPI napi_create_double(void *env, double number, void **value);
NAPI napi_get_value_double(void *env, void *value, double *number);
NAPI napi_create_int32(void *env, int32_t number, void **value);
NAPI napi_get_value_int32(void *env, void *value, int32_t *number);
NAPI napi_get_typedarray_info(void *env, void *array, int *type, size_t *length, void **data,
                              void **buffer, size_t *offset);
NAPI napi_create_external_arraybuffer(void *env, void *data, size_t size, void *finalize,
                                      void *hint, void **value);
NAPI napi_create_function(void *env, const char *name, size_t size,
                          void *(*body)(void *env, void *call), void *data, void **value);
NAPI napi_get_cb_info(void *env, void *call, size_t *count, void **arguments, void **self,
                      void **data);
NAPI napi_call_function(void *env, void *self, void *function, size_t count, void **arguments,
                        void **value);
NAPI napi_create_threadsafe_function(void *env, void *function, void *resource, void *name,
                                     size_t queue_size, size_t threads, void *finalize_data,
                                     void *finalize, void *context, void *call, void **result);
NAPI napi_unref_threadsafe_function(void *env, void *function);
NAPI napi_call_threadsafe_function(void *function, void *data, int blocking);

// Add functions to the addon's exports.
void lci_addon_export(void *env, void *exports, const char *name, void *(*body)(void *, void *));
void lci_node_calls_export(void *env, void *exports);
void *lci_node_bind(void *env, void *call);

#endif
