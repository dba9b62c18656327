// Loads backends, and turns TypeScript's flat calls into calls of their tables.
#include "../environment.h"
#include "base.h"
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

// Neither UCX nor libfabric is safe to set up or tear down from several threads at once.
static pthread_mutex_t setup = PTHREAD_MUTEX_INITIALIZER;

// Read by the libraries as they load. They would otherwise take over the engine's signals, patch
// libc under its running threads, and drop shared memory for TCP.
static const char *const quiet_settings[][2] = {
    {"UCX_ERROR_SIGNALS", ""},      {"UCX_DEBUG_SIGNO", "0"},    {"UCX_MEM_EVENTS", "n"},
    {"UCX_MM_ERROR_HANDLING", "y"}, {"IPATH_NO_BACKTRACE", "1"}, {"HFI_NO_BACKTRACE", "1"},
};

enum { SPARE_DESCRIPTORS = 32, AMPLE_MIB = 1024 };

// UCX aborts the process if descriptors run out at the wrong moment.
static int has_spare_descriptors(void) {
  int fds[SPARE_DESCRIPTORS], count = 0;
  while (count < SPARE_DESCRIPTORS && (fds[count] = open("/", O_PATH | O_CLOEXEC)) >= 0)
    count++;
  for (int i = 0; i < count; i++)
    close(fds[i]);
  return count == SPARE_DESCRIPTORS;
}

// Short of room there, libfabric only says that it has no such provider.
static void blame_dev_shm(const lci_config *config) {
  struct statvfs room;
  int may_use_it = !*config->transport || strstr(config->transport, "shm");
  if (!may_use_it || statvfs("/dev/shm", &room) < 0)
    return;
  unsigned long long mebibytes = (unsigned long long)room.f_bavail * room.f_frsize >> 20;
  char cause[LCI_MAX_ERROR];
  memcpy(cause, config->error, sizeof cause);
  if (mebibytes < AMPLE_MIB)
    lci_explain(config->error,
                "%.350s; /dev/shm has only %llu MiB free: enlarge it, or use the backend \"shm\"",
                cause, mebibytes);
}

static lci_endpoint *open_library(const char *library, const lci_config *config) {
  if (!has_spare_descriptors()) {
    lci_explain(config->error, "too many open files: it needs %d more", SPARE_DESCRIPTORS);
    return NULL;
  }
  for (size_t i = 0; i < sizeof quiet_settings / sizeof *quiet_settings; i++)
    lci_default_variable(quiet_settings[i][0], quiet_settings[i][1]);
  struct sigaction before[NSIG], after;
  for (int number = 1; number < SIGRTMIN; number++)
    if (sigaction(number, NULL, &before[number]) < 0)
      before[number].sa_handler = SIG_ERR;

  void *handle = dlopen(library, RTLD_NOW | RTLD_NODELETE);
  const lci_backend *backend = handle ? dlsym(handle, "lci_backend_table") : NULL;
  if (!backend)
    lci_explain(config->error, "dlopen: %s", dlerror());
  lci_endpoint *endpoint = backend ? backend->open(config) : NULL;
  if (backend && !endpoint)
    blame_dev_shm(config);

  for (int number = 1; number < SIGRTMIN; number++)
    if (sigaction(number, NULL, &after) == 0 && after.sa_handler != before[number].sa_handler)
      sigaction(number, &before[number], NULL);
  return endpoint;
}

LCI_EXPORT void lci_library_variable(const char *name, const char *value) {
  pthread_mutex_lock(&setup);
  lci_set_variable(name, value);
  pthread_mutex_unlock(&setup);
}

// An empty `library` is the built-in backend. `numbers` is rank, thread, uid, max_sends,
// max_recvs and coalesce. Returns 0 on failure.
LCI_EXPORT double lci_endpoint_open(const char *library, const char *transport,
                                    const char *device_name, const char *job,
                                    const int32_t *numbers, char *error) {
  lci_config config = {{numbers[0], numbers[1], numbers[2]},
                       transport,
                       device_name,
                       job,
                       numbers[3],
                       numbers[4],
                       numbers[5],
                       error};
  if (!*library)
    return lci_number(lci_shm_backend.open(&config));
  pthread_mutex_lock(&setup);
  lci_endpoint *endpoint = open_library(library, &config);
  pthread_mutex_unlock(&setup);
  return lci_number(endpoint);
}

#define ENDPOINT ((lci_endpoint *)lci_pointer(endpoint))
#define CALL(name, ...) ENDPOINT->backend->name(ENDPOINT, ##__VA_ARGS__)

LCI_EXPORT void lci_endpoint_close(double endpoint) {
  pthread_mutex_lock(&setup);
  CALL(close);
  pthread_mutex_unlock(&setup);
}

LCI_EXPORT int lci_endpoint_capabilities(double endpoint) { return ENDPOINT->capabilities; }
LCI_EXPORT int lci_endpoint_fd(double endpoint) { return ENDPOINT->fd; }
LCI_EXPORT int lci_endpoint_pending(double endpoint) { return ENDPOINT->pending; }
LCI_EXPORT int lci_endpoint_address(double endpoint, void *out) { return CALL(address, out); }
LCI_EXPORT int lci_endpoint_arm(double endpoint) { return CALL(arm); }

LCI_EXPORT int lci_endpoint_errno(double endpoint) { return ENDPOINT->error_number; }

LCI_EXPORT void lci_endpoint_error(double endpoint, char *out) {
  memcpy(out, ENDPOINT->error, LCI_MAX_ERROR);
}

// The low byte counts the events. Above it is a coarse clock, which tells TypeScript when to do
// its housekeeping at no further call.
LCI_EXPORT int lci_endpoint_poll(double endpoint, int32_t events, int capacity) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
  int tick = ((now.tv_sec << 10) + (now.tv_nsec >> 20)) & 0x3fffff;
  int count = CALL(poll, (lci_event *)&lci_heap[events], capacity);
  return count < 0 ? count : tick << 8 | count;
}

LCI_EXPORT double lci_link_connect(double endpoint, const void *address, int size, int context) {
  return lci_number(CALL(connect, address, size, context));
}

LCI_EXPORT void lci_link_disconnect(double endpoint, double link) {
  CALL(disconnect, lci_pointer(link));
}

LCI_EXPORT int lci_link_capabilities(double endpoint, double link) {
  return ENDPOINT->capabilities & ~(ENDPOINT->backend->lacks ? CALL(lacks, lci_pointer(link)) : 0);
}

LCI_EXPORT void lci_link_route(double endpoint, double link, char *out) {
  lci_explain(out, "%s", CALL(route, lci_pointer(link)));
}

LCI_EXPORT double lci_link_map(double endpoint, double link, int region, double offset,
                               double size) {
  return lci_number(CALL(map, lci_pointer(link), region, (int64_t)offset, (int64_t)size));
}

// The short-message path: no body, no packet and no event.
LCI_EXPORT int lci_link_inject(double endpoint, double link, int word, int tag_low, int tag_high,
                               int target, const char *view, double offset, int size) {
  lci_message message = {.header = {word, size, tag_low, tag_high, target},
                         .data = view + (int64_t)offset};
  return CALL(send, lci_pointer(link), &message);
}

typedef struct {
  lci_header header;
  uint32_t body_size, context, unused;
  double data, packet;
  char body[LCI_MAX_BODY];
} lci_descriptor;

LCI_EXPORT int lci_link_send(double endpoint, double link, int32_t record) {
  const lci_descriptor *descriptor = (lci_descriptor *)&lci_heap[record];
  lci_message message = {.header = descriptor->header,
                         .body_size = descriptor->body_size,
                         .body = descriptor->body,
                         .data = lci_pointer(descriptor->data),
                         .packet = lci_pointer(descriptor->packet),
                         .context = descriptor->context};
  return CALL(send, lci_pointer(link), &message);
}

LCI_EXPORT int lci_link_transfer(double endpoint, double link, int writes, double local,
                                 double region, double key, int key_size, double offset,
                                 double size, int context) {
  lci_transfer transfer = {lci_pointer(local), lci_pointer(region), lci_pointer(key), key_size,
                           (int64_t)offset,    (int64_t)size,       context};
  return writes ? CALL(write, lci_pointer(link), &transfer)
                : CALL(read, lci_pointer(link), &transfer);
}

LCI_EXPORT double lci_region_register(double endpoint, double base, double size, int access) {
  return lci_number(CALL(register_memory, lci_pointer(base), (int64_t)size, access));
}

LCI_EXPORT void lci_region_deregister(double endpoint, double region) {
  CALL(deregister_memory, lci_pointer(region));
}

LCI_EXPORT int lci_region_key(double endpoint, double region, double out) {
  return CALL(key, lci_pointer(region), lci_pointer(out));
}

// Lets a test hold TypeScript's idea of these layouts against the compiler's.
LCI_EXPORT void lci_layouts(int32_t *out) {
  const int32_t offsets[] = {
      sizeof(lci_event),
      offsetof(lci_event, source),
      offsetof(lci_event, payload),
      offsetof(lci_event, type),
      offsetof(lci_event, context),
      offsetof(lci_event, result),
      offsetof(lci_header, size),
      offsetof(lci_header, tag_low),
      offsetof(lci_header, tag_high),
      offsetof(lci_header, target),
      offsetof(lci_descriptor, body_size),
      offsetof(lci_descriptor, context),
      offsetof(lci_descriptor, data),
      offsetof(lci_descriptor, packet),
      offsetof(lci_descriptor, body),
      LCI_MAX_DATA,
      LCI_MAX_INJECT,
      LCI_PACKET_HEADROOM,
      LCI_MAX_ADDRESS,
      LCI_MAX_KEY,
      LCI_MAX_ERROR,
  };
  memcpy(out, offsets, sizeof offsets);
}
