// Each thread that uses the library: how it sleeps and is woken, and what must be undone if it
// ends without finalising, when no JavaScript runs any more.
#include "thread.h"
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

// The heads of two heap records. src/core/heap/layout.ts names the same words.
typedef struct {
  int32_t alive, sleeping;
  int32_t writers; // other threads that are writing into this one's buffers
  int32_t exposed; // its buffers that shared devices may touch
  int32_t bell;
} thread_record;

typedef struct {
  int32_t lock, state;
  double endpoints[2];
  int32_t others[12];
  double guard; // of the keys that peers read its messages with
} port_record;
enum { PORT_OPEN = 0, PORT_BROKEN = 2 };

typedef struct guard {
  struct guard *next;
  int32_t port;
  int owned;
} guard;

typedef struct thread {
  struct thread *next;
  int32_t record;
  int64_t serial;
  guard *guards;
  int exit_fd;
  char *exit_record;
} thread;

// An endpoint that stays open, unpolled, until the threads up to `serial` have left.
typedef struct lingering {
  struct lingering *next;
  double endpoint;
  int64_t serial;
} lingering;

static const int64_t WRITER_TIMEOUT_NS = 2000000000;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static thread *threads; // newest first
static lingering *lingerers;
static int64_t last_serial;
static __thread thread *self;

static thread_record *record_at(int32_t record) { return (thread_record *)&lci_heap[record]; }

// Returns the thread's record, or 0. The exit record is written if it ends without
// lci_thread_leave.
LCI_EXPORT int32_t lci_thread_enter(int exit_fd, const char *exit_record) {
  int32_t record = lci_heap_take(64);
  int bell = record ? eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK) : -1;
  if (bell < 0 || !(self = malloc(sizeof *self)))
    return 0;
  *record_at(record) = (thread_record){.alive = 1, .bell = bell};
  pthread_mutex_lock(&mutex);
  *self = (thread){threads, record, ++last_serial, NULL, exit_fd, strdup(exit_record)};
  threads = self;
  pthread_mutex_unlock(&mutex);
  return record;
}

LCI_EXPORT void lci_thread_linger(double endpoint) {
  lingering *added = malloc(sizeof *added);
  if (!added)
    return;
  pthread_mutex_lock(&mutex);
  *added = (lingering){lingerers, endpoint, last_serial};
  lingerers = added;
  pthread_mutex_unlock(&mutex);
}

// Needs the mutex. Takes those out of the list for which no thread is left.
static lingering *take_due_lingerers(void) {
  int64_t oldest = INT64_MAX;
  for (thread *t = threads; t; t = t->next)
    oldest = t->serial;
  lingering **link = &lingerers;
  while (*link && (*link)->serial >= oldest)
    link = &(*link)->next;
  lingering *due = *link;
  *link = NULL;
  return due;
}

LCI_EXPORT void lci_thread_leave(void) {
  thread_record *record = record_at(self->record);
  pthread_mutex_lock(&mutex);
  __atomic_store_n(&record->alive, 0, __ATOMIC_SEQ_CST);
  close(record->bell);
  thread **link = &threads;
  while (*link != self)
    link = &(*link)->next;
  *link = self->next;
  lingering *due = take_due_lingerers();
  pthread_mutex_unlock(&mutex);
  for (lingering *next; due; due = next) {
    next = due->next;
    lci_endpoint_close(due->endpoint);
    free(due);
  }
  for (guard *next; self->guards; self->guards = next) {
    next = self->guards->next;
    free(self->guards);
  }
  free(self->exit_record);
  free(self);
  self = NULL;
}

LCI_EXPORT void lci_thread_guard(int32_t port, int owned) {
  guard *added = malloc(sizeof *added);
  if (!added)
    return;
  *added = (guard){self->guards, port, owned};
  self->guards = added;
}

LCI_EXPORT void lci_thread_unguard(int32_t port) {
  for (guard **link = &self->guards, *found; (found = *link); link = &found->next) {
    if (found->port == port) {
      *link = found->next;
      free(found);
      return;
    }
  }
}

// Closes a device for everyone. A holder of its lock that has died too closes it itself.
static void port_break(port_record *port) {
  for (int32_t holder = 0; !__atomic_compare_exchange_n(&port->lock, &holder, self->record, 0,
                                                        __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
       holder = 0) {
    if (holder == self->record)
      break;
    if (__atomic_load_n(&port->state, __ATOMIC_SEQ_CST) != PORT_OPEN)
      return;
    sched_yield();
  }
  if (port->state == PORT_OPEN) {
    __atomic_store_n(&port->state, PORT_BROKEN, __ATOMIC_SEQ_CST);
    port->guard = 0;
    for (int i = 0; i < 2; i++)
      if (port->endpoints[i] != 0)
        lci_endpoint_close(port->endpoints[i]);
  }
  __atomic_store_n(&port->lock, 0, __ATOMIC_SEQ_CST);
}

static int has_writers(thread_record *record) {
  return __atomic_load_n(&record->writers, __ATOMIC_SEQ_CST) > 0;
}

// Runs before the engine frees the thread's buffers, and returns when nothing can touch them.
LCI_EXPORT void lci_thread_abandon(void) {
  if (!self)
    return;
  thread_record *record = record_at(self->record);
  __atomic_store_n(&record->alive, 0, __ATOMIC_SEQ_CST);
  int at_risk = __atomic_load_n(&record->exposed, __ATOMIC_SEQ_CST) > 0 || has_writers(record);
  for (guard *g = self->guards; g; g = g->next) {
    port_record *port = (port_record *)&lci_heap[g->port];
    if (g->owned || at_risk || __atomic_load_n(&port->lock, __ATOMIC_SEQ_CST) == self->record)
      port_break(port);
  }
  if (self->exit_fd >= 0) {
    if (self->exit_record)
      (void)!write(self->exit_fd, self->exit_record, strlen(self->exit_record));
    close(self->exit_fd);
    lci_directory_sync();
  }
  // When the main thread ends, the memory of the whole process goes at once.
  if (syscall(SYS_gettid) != getpid()) {
    lci_arena_retire();
    int64_t deadline = lci_now_ns() + WRITER_TIMEOUT_NS;
    while (has_writers(record) && lci_now_ns() < deadline)
      usleep(200);
  }
  lci_thread_leave();
  lci_thread_wake(0);
}

// Wakes the thread of this record if it sleeps; with 0, every thread that does.
LCI_EXPORT void lci_thread_wake(int32_t record) {
  pthread_mutex_lock(&mutex);
  for (thread *t = threads; t; t = t->next) {
    thread_record *sleeper = record_at(t->record);
    if ((!record || record == t->record) &&
        __atomic_exchange_n(&sleeper->sleeping, 0, __ATOMIC_SEQ_CST))
      eventfd_write(sleeper->bell, 1);
  }
  pthread_mutex_unlock(&mutex);
}

LCI_EXPORT int lci_thread_count(void) {
  int count = 0;
  pthread_mutex_lock(&mutex);
  for (thread *t = threads; t; t = t->next)
    count += __atomic_load_n(&record_at(t->record)->alive, __ATOMIC_SEQ_CST);
  pthread_mutex_unlock(&mutex);
  return count;
}

LCI_EXPORT void lci_thread_yield(void) { sched_yield(); }

// Lets a test hold TypeScript's idea of these records against the compiler's.
LCI_EXPORT void lci_record_layouts(int32_t *out) {
  const int32_t offsets[] = {
      offsetof(thread_record, alive),
      offsetof(thread_record, sleeping),
      offsetof(thread_record, writers),
      offsetof(thread_record, exposed),
      offsetof(thread_record, bell),
      offsetof(port_record, lock),
      offsetof(port_record, state),
      offsetof(port_record, endpoints),
      offsetof(port_record, guard),
      PORT_OPEN,
      PORT_BROKEN,
  };
  memcpy(out, offsets, sizeof offsets);
}

int lci_thread_descriptors(struct pollfd *out, const int32_t *fds, int count) {
  if (count >= LCI_MAX_DESCRIPTORS)
    count = LCI_MAX_DESCRIPTORS - 1;
  out[0] = (struct pollfd){self ? record_at(self->record)->bell : -1, POLLIN, 0};
  for (int i = 0; i < count; i++)
    out[i + 1] = (struct pollfd){fds[i], POLLIN, 0};
  return count + 1;
}

// Call before announcing a sleep, so that an old ring does not end it.
LCI_EXPORT void lci_thread_hush(void) {
  eventfd_t rings;
  eventfd_read(record_at(self->record)->bell, &rings);
}

LCI_EXPORT void lci_thread_sleep(const int32_t *fds, int count, int microseconds) {
  struct pollfd watched[LCI_MAX_DESCRIPTORS];
  struct timespec limit = {microseconds / 1000000, microseconds % 1000000 * 1000L};
  ppoll(watched, lci_thread_descriptors(watched, fds, count), &limit, NULL);
}
