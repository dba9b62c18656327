// What a rank needs of its process.
#include "base.h"
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

static pthread_once_t once = PTHREAD_ONCE_INIT;
static int journal = -1;

static void journal_create(void) { journal = memfd_create("lci-journal", MFD_CLOEXEC); }

// One nameless file for the whole process, or -1.
LCI_EXPORT int lci_process_journal(void) {
  pthread_once(&once, journal_create);
  return journal;
}

LCI_EXPORT void lci_process_follow(int parent) {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (getppid() != parent)
    _exit(1);
}

LCI_EXPORT void lci_process_exit(int code) { _exit(code); }

// Pins the calling thread to one of the cores that the launcher may use, counting round.
LCI_EXPORT void lci_process_bind(int index) {
  cpu_set_t allowed, chosen;
  if (sched_getaffinity(getppid(), sizeof allowed, &allowed) < 0)
    return;
  CPU_ZERO(&chosen);
  for (int core = 0, left = index % CPU_COUNT(&allowed); core < CPU_SETSIZE; core++)
    if (CPU_ISSET(core, &allowed) && left-- == 0)
      CPU_SET(core, &chosen);
  sched_setaffinity(0, sizeof chosen, &chosen);
}
