// What a rank needs of its process.
#include "base.h"
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/uio.h>
#include <sys/wait.h>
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

static void *watch_parent(void *parent) {
  while (getppid() == (intptr_t)parent)
    usleep(250000);
  kill(getpid(), SIGKILL);
  return NULL;
}

// As lci_process_follow, for a parent that may have forked from a thread that ends before it does.
LCI_EXPORT void lci_process_watch_parent(void) {
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  pthread_t thread;
  if (pthread_create(&thread, NULL, watch_parent, (void *)(intptr_t)getppid()) == 0)
    pthread_detach(thread);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
}

// How many cores the calling thread may use, or 0 if it may use them all.
LCI_EXPORT int lci_process_confinement(void) {
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) < 0)
    return 0;
  return CPU_COUNT(&allowed) < sysconf(_SC_NPROCESSORS_ONLN) ? CPU_COUNT(&allowed) : 0;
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

// Has a child read this process's memory as a peer would. Returns 0, or the errno that stopped it.
LCI_EXPORT int lci_process_may_read(void) {
  prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY, 0, 0, 0);
  pid_t child = fork();
  if (child == 0) {
    char copy;
    struct iovec to = {&copy, 1}, from = {&journal, 1};
    _exit(process_vm_readv(getppid(), &to, 1, &from, 1, 0) == 1 ? 0 : errno);
  }
  int status;
  if (child < 0 || TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) < 0)
    return errno;
  return WIFEXITED(status) ? WEXITSTATUS(status) : EPERM;
}
