// The memory of alloc_memory: pages of one nameless file, laid over the inside of a
// SharedArrayBuffer. Workers share the buffer, and same-host peers map the file.
#include "base.h"
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

typedef struct span {
  struct span *next;
  char *base;
  int64_t size, offset; // the offset is -1 for pages of a peer
  pthread_t owner;
  char *own_pages; // those that the engine's allocator gave, set aside
} span;

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static int fd = -1;
static span *spans;
// Offsets are never reused, so a put with an outdated handle cannot reach newer memory.
static int64_t end;

static void arena_create(void) { fd = memfd_create("lci-arena", MFD_CLOEXEC); }

int lci_arena_fd(void) {
  pthread_once(&once, arena_create);
  return fd;
}

LCI_EXPORT int lci_page_size(void) { return sysconf(_SC_PAGESIZE); }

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

// Lays the pages at `from`, or else new ones of the file, over `base`. Returns 0 or an errno.
static int span_add(char *base, int64_t size, char *from) {
  span *added = malloc(sizeof *added);
  char *own_pages = added ? set_aside(base, size) : MAP_FAILED;
  if (own_pages == MAP_FAILED) {
    free(added);
    return ENOMEM;
  }
  pthread_mutex_lock(&mutex);
  char *laid = MAP_FAILED;
  if (from)
    laid = mremap(from, 0, size, MREMAP_MAYMOVE | MREMAP_FIXED, base);
  else if (ftruncate(lci_arena_fd(), end + size) == 0)
    laid = mmap(base, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd, end);
  int error = laid == MAP_FAILED ? errno : 0;
  if (error) {
    munmap(own_pages, size);
    free(added);
  } else {
    *added = (span){spans, base, size, from ? -1 : end, pthread_self(), own_pages};
    spans = added;
    end += from ? 0 : size;
  }
  pthread_mutex_unlock(&mutex);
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

// The file offset of these bytes, or -1 if they are ordinary memory.
LCI_EXPORT double lci_arena_find(double address, double size) {
  char *first = lci_pointer(address);
  double offset = -1;
  pthread_mutex_lock(&mutex);
  for (span *s = spans; s && offset < 0; s = s->next)
    if (s->offset >= 0 && first >= s->base && first + (int64_t)size <= s->base + s->size)
      offset = s->offset + (first - s->base);
  pthread_mutex_unlock(&mutex);
  return offset;
}

// Reads only the pages that were ever touched.
static void span_copy(const span *s, char *to) {
  int64_t last = s->offset + s->size, at = s->offset;
  while ((at = lseek(fd, at, SEEK_DATA)) >= 0 && at < last) {
    int64_t hole = lseek(fd, at, SEEK_HOLE);
    ssize_t copied = pread(fd, to + (at - s->offset), (hole < last ? hole : last) - at, at);
    if (copied <= 0)
      return;
    at += copied;
  }
}

static void span_unshare(span **link, int keep_contents) {
  span *s = *link;
  // A peer's pages are not kept, as it may be discarding them at this moment.
  if (keep_contents && s->offset >= 0)
    span_copy(s, s->own_pages);
  mremap(s->own_pages, s->size, s->size, MREMAP_MAYMOVE | MREMAP_FIXED, s->base);
  if (s->offset >= 0)
    fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, s->offset, s->size);
  *link = s->next;
  free(s);
}

LCI_EXPORT void lci_arena_unshare(double base, int keep_contents) {
  pthread_mutex_lock(&mutex);
  span **link = &spans;
  while (*link && (*link)->base != lci_pointer(base))
    link = &(*link)->next;
  if (*link)
    span_unshare(link, keep_contents);
  pthread_mutex_unlock(&mutex);
}

void lci_arena_retire(void) {
  pthread_mutex_lock(&mutex);
  for (span **link = &spans; *link;) {
    if (pthread_equal((*link)->owner, pthread_self()))
      span_unshare(link, 1);
    else
      link = &(*link)->next;
  }
  pthread_mutex_unlock(&mutex);
}
