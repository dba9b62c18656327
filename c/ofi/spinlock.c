// libfabric's shm provider guards each queue with a spin lock in shared memory. A process that is
// killed while it holds one would leave its peers spinning inside libfabric for ever. So libfabric,
// and nothing else in the process, is given a pthread_spin_lock that survives the holder's death.
#include "ofi.h"
#include <errno.h>
#include <link.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { SPINS_PER_YIELD = 1 << 10, SPINS_PER_CHECK = 1 << 16 };

// A held lock is minus its holder's process id, which libc's own functions also take for held.
static int unlocked, held_here;

static int has_died(pid_t pid) {
  struct pollfd process = {syscall(SYS_pidfd_open, pid, 0), POLLIN, 0};
  if (process.fd < 0)
    return kill(pid, 0) < 0 && errno == ESRCH;
  int ended = poll(&process, 1, 0) == 1;
  close(process.fd);
  return ended;
}

static int lock_robustly(pthread_spinlock_t *lock) {
  for (unsigned spins = 1;; spins++) {
    int seen = __atomic_load_n(lock, __ATOMIC_RELAXED);
    int is_free =
        seen == unlocked || (spins % SPINS_PER_CHECK == 0 && seen < -1 && has_died(-seen));
    if (is_free &&
        __atomic_compare_exchange_n(lock, &seen, held_here, 0, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))
      return 0;
    if (spins % SPINS_PER_YIELD == 0)
      sched_yield();
  }
}

// Finds where a library keeps the address of a function that it imports.
static void **find_import(ElfW(Addr) base, const ElfW(Dyn) * dynamic, const char *name) {
  ElfW(Addr) values[DT_JMPREL + 1] = {0};
  for (; dynamic->d_tag != DT_NULL; dynamic++)
    if (dynamic->d_tag > 0 && dynamic->d_tag <= DT_JMPREL)
      values[dynamic->d_tag] = dynamic->d_un.d_ptr;
  // Some loaders have relocated these addresses, and some have not.
  ElfW(Addr) shift = values[DT_SYMTAB] < base ? base : 0;
  const ElfW(Sym) *symbols = (void *)(values[DT_SYMTAB] + shift);
  const char *names = (void *)(values[DT_STRTAB] + shift);
  const ElfW(Rela) *entries = (void *)(values[DT_JMPREL] + shift);
  for (size_t i = 0; values[DT_PLTREL] == DT_RELA && i < values[DT_PLTRELSZ] / sizeof *entries; i++)
    if (strcmp(names + symbols[ELF64_R_SYM(entries[i].r_info)].st_name, name) == 0)
      return (void **)(base + entries[i].r_offset);
  return NULL;
}

static int redirect(struct dl_phdr_info *library, size_t size, void *unused) {
  (void)size, (void)unused;
  if (!strstr(library->dlpi_name, "/libfabric.so"))
    return 0;
  void **import = NULL;
  uintptr_t page_size = sysconf(_SC_PAGESIZE), read_only_start = 0, read_only_end = 0;
  for (int i = 0; i < library->dlpi_phnum; i++) {
    const ElfW(Phdr) *segment = &library->dlpi_phdr[i];
    uintptr_t start = library->dlpi_addr + segment->p_vaddr;
    if (segment->p_type == PT_DYNAMIC)
      import = find_import(library->dlpi_addr, (void *)start, "pthread_spin_lock");
    if (segment->p_type == PT_GNU_RELRO)
      read_only_start = start & -page_size, read_only_end = (start + segment->p_memsz) & -page_size;
  }
  uintptr_t page = (uintptr_t)import & -page_size;
  if (import && mprotect((void *)page, page_size, PROT_READ | PROT_WRITE) == 0) {
    __atomic_store_n(import, (void *)lock_robustly, __ATOMIC_RELEASE);
    if (page >= read_only_start && page < read_only_end)
      mprotect((void *)page, page_size, PROT_READ);
  }
  return 1;
}

void ofi_harden_spin_locks(void) {
  pthread_spinlock_t sample;
  pthread_spin_init(&sample, PTHREAD_PROCESS_SHARED);
  unlocked = sample;
  held_here = -getpid();
  dl_iterate_phdr(redirect, NULL);
}
