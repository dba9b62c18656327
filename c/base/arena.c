// The memory of alloc_memory: pages of nameless files, laid over the inside of a
// SharedArrayBuffer. Workers share the buffer, and same-host peers map the files.
#include "arena.h"
#include "base.h"
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <search.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

// Freeing a span needs mappings too, so they must never run out.
enum { MAPPINGS_PER_SPAN = 4, USUAL_MAX_MAPPINGS = 65530 };

typedef struct span {
  struct span *next, **place; // in `spans`, and what points to it there
  char *base;
  int64_t size, position;
  arena_file *file; // NULL for pages of a peer
  pthread_t owner;
  char *own_pages; // those that the JavaScript engine's allocator gave, set aside
} span;

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static int index_fd = -1;
static arena_index *shared;
static arena_file *newest;
static int64_t end;
static span *spans;
static int remappings;
static void *spans_by_address;
static long spans_left;

static int64_t most_file_bytes(void) {
  struct rlimit limit;
  return getrlimit(RLIMIT_FSIZE, &limit) < 0 || limit.rlim_cur > INT64_MAX
             ? INT64_MAX
             : (int64_t)limit.rlim_cur;
}

static void arena_create(void) {
  long mappings = USUAL_MAX_MAPPINGS;
  FILE *setting = fopen("/proc/sys/vm/max_map_count", "re");
  if (setting) {
    (void)!fscanf(setting, "%ld", &mappings);
    fclose(setting);
  }
  spans_left = mappings / MAPPINGS_PER_SPAN;
  int fd = memfd_create("lci-arena-index", MFD_CLOEXEC);
  int is_sized = most_file_bytes() >= (int64_t)sizeof *shared && ftruncate(fd, sizeof *shared) == 0;
  void *mapped =
      is_sized ? mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0) : MAP_FAILED;
  if (mapped == MAP_FAILED) {
    close(fd);
    return;
  }
  shared = mapped;
  index_fd = fd;
}

int lci_arena_fd(void) {
  pthread_once(&once, arena_create);
  return index_fd;
}

LCI_EXPORT int lci_page_size(void) { return sysconf(_SC_PAGESIZE); }

// Tells peers that a region is registered. 0 if another has its place.
LCI_EXPORT int lci_arena_publish(uint32_t id) {
  uint32_t none = 0;
  return id && __atomic_compare_exchange_n(&shared->live[id % ARENA_REGIONS], &none, id, 0,
                                           __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
}

LCI_EXPORT void lci_arena_withdraw(uint32_t id) {
  if (shared && shared->live[id % ARENA_REGIONS] == id)
    __atomic_store_n(&shared->live[id % ARENA_REGIONS], 0, __ATOMIC_SEQ_CST);
}

static void close_if_unused(arena_file *file) {
  if (file->spans > 0 || file == newest)
    return;
  // A peer that has opened the descriptor looks at `end` again, in case that was reused meanwhile.
  __atomic_store_n(&file->end, 0, __ATOMIC_SEQ_CST);
  close(file->fd);
}

static int begin_file(void) {
  arena_file *file = shared->files, *former = newest;
  while (file < shared->files + ARENA_FILES && (file->end != 0 || file == former))
    file++;
  errno = ENOMEM;
  int fd = file < shared->files + ARENA_FILES ? memfd_create("lci-arena", MFD_CLOEXEC) : -1;
  if (fd < 0)
    return 0;
  *(newest = file) = (arena_file){.start = end, .fd = fd};
  if (former)
    close_if_unused(former);
  return 1;
}

// Lays new pages of the newest file over a span. MAP_FAILED sets errno.
static char *lay_new_pages(span *s) {
  int64_t most = most_file_bytes();
  errno = EFBIG;
  if (s->size > most || ((!newest || end - newest->start > most - s->size) && !begin_file()))
    return MAP_FAILED;
  int64_t offset = end - newest->start;
  if (ftruncate(newest->fd, offset + s->size) < 0)
    return MAP_FAILED;
  char *laid =
      mmap(s->base, s->size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, newest->fd, offset);
  if (laid == MAP_FAILED)
    return laid;
  s->file = newest;
  s->position = end;
  newest->spans++;
  __atomic_store_n(&newest->end, end += s->size, __ATOMIC_RELEASE);
  return laid;
}

// Only the allocator's own pages merge with their neighbours again, and a process may have just
// 65,530 mappings. Before Linux 5.7 they cannot be set aside, and fresh ones take their place.
static char *set_aside(char *base, size_t size) {
  enum { DONT_UNMAP = 4 };
  char *pages = mremap(base, size, size, MREMAP_MAYMOVE | DONT_UNMAP, NULL);
  if (pages != MAP_FAILED)
    return pages;
  return mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1,
              0);
}

// Spans that overlap are equal, so a search finds the one that holds an address.
static int compare_spans(const void *left, const void *right) {
  const span *a = left, *b = right;
  return a->base + a->size <= b->base ? -1 : b->base + b->size <= a->base;
}

static span *span_at(char *address) {
  span **found = tfind(&(span){.base = address, .size = 1}, &spans_by_address, compare_spans);
  return found ? *found : NULL;
}

static int span_lay(span *s, char *from) {
  if (spans_left == 0 || !tsearch(s, &spans_by_address, compare_spans))
    return ENOMEM;
  s->own_pages = set_aside(s->base, s->size);
  if (s->own_pages != MAP_FAILED &&
      (from ? mremap(from, 0, s->size, MREMAP_MAYMOVE | MREMAP_FIXED, s->base)
            : lay_new_pages(s)) != MAP_FAILED) {
    if ((s->next = spans))
      spans->place = &s->next;
    *(s->place = &spans) = s;
    spans_left--;
    return 0;
  }
  int error = errno;
  if (s->own_pages != MAP_FAILED)
    mremap(s->own_pages, s->size, s->size, MREMAP_MAYMOVE | MREMAP_FIXED, s->base);
  tdelete(s, &spans_by_address, compare_spans);
  return error;
}

// Lays the pages at `from`, or else new ones, over `base`. Returns 0 or an errno.
static int span_add(char *base, int64_t size, char *from) {
  span *added = lci_arena_fd() < 0 ? NULL : malloc(sizeof *added);
  if (!added)
    return ENOMEM;
  *added = (span){.base = base, .size = size, .owner = pthread_self()};
  pthread_mutex_lock(&mutex);
  int error = span_lay(added, from);
  pthread_mutex_unlock(&mutex);
  if (error)
    free(added);
  return error;
}

// `base` and `size` are whole pages. Returns 0 or an errno.
LCI_EXPORT int lci_arena_share(double base, double size) {
  return span_add(lci_pointer(base), size, NULL);
}

// As lci_arena_share, with a second mapping of the shared pages at `from`.
LCI_EXPORT int lci_arena_alias(double base, double size, double from) {
  return span_add(lci_pointer(base), size, lci_pointer(from));
}

// The position of these bytes in the arena, or -1 if they are ordinary memory.
LCI_EXPORT double lci_arena_find(double address, double size) {
  char *first = lci_pointer(address);
  pthread_mutex_lock(&mutex);
  span *s = span_at(first);
  int is_within = s && s->file && first + (int64_t)size <= s->base + s->size;
  double position = is_within ? s->position + (first - s->base) : -1;
  pthread_mutex_unlock(&mutex);
  return position;
}

// Reads only the pages that were ever touched.
static void span_copy(const span *s, char *to) {
  int fd = s->file->fd;
  int64_t first = s->position - s->file->start, last = first + s->size, at = first;
  while ((at = lseek(fd, at, SEEK_DATA)) >= 0 && at < last) {
    int64_t hole = lseek(fd, at, SEEK_HOLE);
    ssize_t copied = pread(fd, to + (at - first), (hole < last ? hole : last) - at, at);
    if (copied <= 0)
      return;
    at += copied;
  }
}

static void span_unshare(span *s, int keep_contents) {
  // A peer's pages are not kept, as it may be discarding them at this moment.
  if (keep_contents && s->file)
    span_copy(s, s->own_pages);
  mremap(s->own_pages, s->size, s->size, MREMAP_MAYMOVE | MREMAP_FIXED, s->base);
  if (s->file) {
    fallocate(s->file->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, s->position - s->file->start,
              s->size);
    s->file->spans--;
    close_if_unused(s->file);
  }
  tdelete(s, &spans_by_address, compare_spans);
  if ((*s->place = s->next))
    s->next->place = s->place;
  __atomic_fetch_add(&remappings, 1, __ATOMIC_SEQ_CST);
  spans_left++;
  free(s);
}

// Changes whenever a live array gets other pages, which a registration would not follow.
LCI_EXPORT int lci_arena_remappings(void) { return __atomic_load_n(&remappings, __ATOMIC_SEQ_CST); }

LCI_EXPORT void lci_arena_unshare(double base, int keep_contents) {
  pthread_mutex_lock(&mutex);
  span *s = span_at(lci_pointer(base));
  if (s)
    span_unshare(s, keep_contents);
  pthread_mutex_unlock(&mutex);
}

void lci_arena_retire(void) {
  pthread_mutex_lock(&mutex);
  for (span *s = spans, *next; s; s = next) {
    next = s->next;
    if (pthread_equal(s->owner, pthread_self()))
      span_unshare(s, 1);
  }
  pthread_mutex_unlock(&mutex);
}
