// driver <library> <transport> <route> <job> processes|threads <scenario>
#include "driver.h"
#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

const lci_backend *backend;
const char *transport, *route, *job;
board *shared;

static const scenario *chosen;
static lci_backend serialised;
static const lci_backend *loaded;
static pthread_mutex_t setup = PTHREAD_MUTEX_INITIALIZER;

// As the package's own loader does.
static lci_endpoint *open_alone(const lci_config *config) {
  pthread_mutex_lock(&setup);
  lci_endpoint *endpoint = loaded->open(config);
  pthread_mutex_unlock(&setup);
  return endpoint;
}

static void close_alone(lci_endpoint *endpoint) {
  pthread_mutex_lock(&setup);
  loaded->close(endpoint);
  pthread_mutex_unlock(&setup);
}

static void load(const char *library) {
  void *handle = dlopen(library, RTLD_NOW | RTLD_NODELETE);
  if (!handle)
    fail(__FILE__, __LINE__, dlerror());
  loaded = dlsym(handle, "lci_backend_table");
  if (!loaded)
    loaded = dlsym(handle, "lci_shm_backend");
  CHECK(loaded);
  serialised = *loaded;
  serialised.open = open_alone;
  serialised.close = close_alone;
  backend = &serialised;
}

static void *run_side(void *index) {
  side self = {.index = (intptr_t)index, .count = chosen->sides, .coalesce = chosen->coalesce};
  side_open(&self);
  side_meet(&self, 0);
  chosen->run(&self);
  side_close(&self);
  return NULL;
}

static void run_threads(void) {
  pthread_t threads[MAX_SIDES];
  for (intptr_t i = 0; i < chosen->sides; i++)
    CHECK(pthread_create(&threads[i], NULL, run_side, (void *)i) == 0);
  for (int i = 0; i < chosen->sides; i++)
    pthread_join(threads[i], NULL);
}

static void run_processes(void) {
  pid_t pids[MAX_SIDES];
  for (intptr_t i = 0; i < chosen->sides; i++) {
    CHECK((pids[i] = fork()) >= 0);
    if (pids[i] == 0) {
      prctl(PR_SET_PDEATHSIG, SIGKILL);
      run_side((void *)i);
      exit(0);
    }
  }
  for (int left = chosen->sides; left > 0; left--) {
    int status;
    pid_t pid = wait(&status);
    if (WIFSIGNALED(status) && WTERMSIG(status) != SIGKILL)
      fail(__FILE__, __LINE__, strsignal(WTERMSIG(status)));
    CHECK(status == (chosen->victim && pid == pids[chosen->victim] ? SIGKILL : 0));
  }
}

int main(int count, char **arguments) {
  CHECK(count == 7);
  transport = arguments[2], route = arguments[3], job = arguments[4];
  for (chosen = scenarios; chosen->name && strcmp(chosen->name, arguments[6]);)
    chosen++;
  CHECK(chosen->name);
  shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  CHECK(shared != MAP_FAILED);
  load(arguments[1]);
  if (strcmp(arguments[5], "threads") == 0)
    run_threads();
  else
    run_processes();
  puts("passed");
  return 0;
}
