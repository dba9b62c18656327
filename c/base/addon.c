// Two things that no FFI offers, taken from Node-API, which Bun and Node both export: a hook that
// runs before a thread's heap is freed, even if the thread was terminated, and a way to wake its
// event loop from outside.
#include "napi.h"
#include "thread.h"
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

// A helper thread that sleeps on descriptors in the event loop's place.
typedef struct {
  void *on_wake;
  pthread_t thread;
  int control; // -1 until the thread is started
  pthread_mutex_t mutex;
  int stopping, count, wait_ms;
  struct pollfd fds[LCI_MAX_DESCRIPTORS];
} watcher;

static __thread watcher *own;

static void *watcher_run(void *argument) {
  watcher *w = argument;
  struct pollfd fds[LCI_MAX_DESCRIPTORS + 1] = {{w->control, POLLIN, 0}};
  for (int count = 0, wait_ms = -1;;) {
    if (poll(fds, count + 1, wait_ms) < 0)
      continue;
    if (!fds[0].revents) {
      count = 0;
      wait_ms = -1;
      napi_call_threadsafe_function(w->on_wake, NULL, 0);
      continue;
    }
    eventfd_t rings;
    pthread_mutex_lock(&w->mutex);
    eventfd_read(w->control, &rings);
    int stopping = w->stopping;
    count = w->count;
    wait_ms = w->wait_ms;
    memcpy(fds + 1, w->fds, count * sizeof *fds);
    pthread_mutex_unlock(&w->mutex);
    if (stopping)
      return NULL;
  }
}

static int watcher_start(watcher *w) {
  w->control = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  if (w->control < 0)
    return 0;
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  int error = pthread_create(&w->thread, NULL, watcher_run, w);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  if (error) {
    close(w->control);
    w->control = -1;
  } else {
    pthread_setname_np(w->thread, "lci-watcher");
  }
  return !error;
}

// Calls on_wake once, when the thread's bell or one of `fds` is readable, or after `wait_ms` if
// that is not -1. Replaces the last watch.
// If the helper cannot start, the caller's timer still bounds the sleep.
LCI_EXPORT void lci_watch(const int32_t *fds, int count, int wait_ms) {
  if (!own || (own->control < 0 && !watcher_start(own)))
    return;
  pthread_mutex_lock(&own->mutex);
  own->count = lci_thread_descriptors(own->fds, fds, count);
  own->wait_ms = wait_ms;
  eventfd_write(own->control, 1);
  pthread_mutex_unlock(&own->mutex);
}

LCI_EXPORT void lci_watch_stop(void) {
  if (!own || own->control < 0)
    return;
  pthread_mutex_lock(&own->mutex);
  own->stopping = 1;
  eventfd_write(own->control, 1);
  pthread_mutex_unlock(&own->mutex);
  pthread_join(own->thread, NULL);
  close(own->control);
  own->control = -1;
  own->stopping = 0;
}

static void on_thread_exit(void *argument) {
  lci_watch_stop();
  lci_thread_abandon();
  own = NULL;
  free(argument);
}

// Takes the function that a watch calls when it ends.
static void *attach_thread(void *env, void *call) {
  void *function, *name;
  size_t count = 1;
  napi_get_cb_info(env, call, &count, &function, NULL, NULL);
  lci_watch_stop();
  if (!(own = calloc(1, sizeof *own)))
    return NULL;
  own->control = -1;
  pthread_mutex_init(&own->mutex, NULL);
  napi_create_string_utf8(env, "lci", 3, &name);
  napi_create_threadsafe_function(env, function, NULL, name, 0, 1, NULL, NULL, NULL, NULL,
                                  &own->on_wake);
  napi_unref_threadsafe_function(env, own->on_wake);
  // Hooks run in reverse, so this one stops the helper before on_wake is torn down.
  napi_add_env_cleanup_hook(env, on_thread_exit, own);
  return NULL;
}

void lci_addon_export(void *env, void *exports, const char *name, void *(*body)(void *, void *)) {
  void *function;
  napi_create_function(env, name, strlen(name), body, NULL, &function);
  napi_set_named_property(env, exports, name, function);
}

LCI_EXPORT void *napi_register_module_v1(void *env, void *exports) {
  lci_addon_export(env, exports, "attach_thread", attach_thread);
  lci_node_calls_export(env, exports);
  lci_addon_export(env, exports, "bind", lci_node_bind);
  return exports;
}
