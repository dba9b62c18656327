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

// `base` and `size` are whole pages. Returns 0 or an errno.
LCI_EXPORT int lci_arena_share(double base, double size) {
  span *added = malloc(sizeof *added);
  if (!added)
    return ENOMEM;
  pthread_mutex_lock(&mutex);
  *added = (span){spans, lci_pointer(base), size, end, pthread_self()};
  int error = 0;
  if (ftruncate(lci_arena_fd(), end + added->size) < 0 ||
      mmap(added->base, added->size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd, end) ==
          MAP_FAILED) {
    error = errno;
    free(added);
  } else {
    end += added->size;
    spans = added;
  }
  pthread_mutex_unlock(&mutex);
  return error;
}

// As lci_arena_share, with a second mapping of the shared pages at `from`.
LCI_EXPORT int lci_arena_alias(double base, double size, double from) {
  span *added = malloc(sizeof *added);
  if (!added || mremap(lci_pointer(from), 0, size, MREMAP_MAYMOVE | MREMAP_FIXED,
                       lci_pointer(base)) == MAP_FAILED) {
    free(added);
    return errno;
  }
  pthread_mutex_lock(&mutex);
  *added = (span){spans, lci_pointer(base), size, -1, pthread_self()};
  spans = added;
  pthread_mutex_unlock(&mutex);
  return 0;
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

// The engine's allocator must get back the kind of pages that it gave.
static void span_unshare(span **link, int keep_contents) {
  span *s = *link;
  char *pages = mmap(NULL, s->size, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (pages != MAP_FAILED) {
    // A peer's pages are not kept, as it may be discarding them at this moment.
    if (keep_contents && s->offset >= 0)
      span_copy(s, pages);
    mremap(pages, s->size, s->size, MREMAP_MAYMOVE | MREMAP_FIXED, s->base);
    if (s->offset >= 0)
      fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, s->offset, s->size);
  }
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
