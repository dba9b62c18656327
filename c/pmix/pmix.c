// As much of PMIx as it takes to pass a few strings between ranks. Results are PMIx statuses.
#include "../backend.h"
#include <errno.h>
#include <pmix.h>
#include <semaphore.h>
#include <time.h>

static pmix_proc_t me;
// Static, since an answer may still come after the wait for it was given up.
static sem_t fenced;
static pmix_status_t fence_status;
static pmix_info_t collect;

static pmix_proc_t process_of(pmix_rank_t rank) {
  pmix_proc_t process = me;
  process.rank = rank;
  return process;
}

LCI_EXPORT void lci_pmix_explain(int status, char *out) {
  lci_explain(out, "%s", PMIx_Error_string(status));
}

// `place` gets the rank and the number of ranks.
LCI_EXPORT int lci_pmix_open(int32_t *place) {
  pmix_status_t status = PMIx_Init(&me, NULL, 0);
  if (status != PMIX_SUCCESS)
    return status;
  pmix_proc_t job = process_of(PMIX_RANK_WILDCARD);
  pmix_value_t *size;
  if ((status = PMIx_Get(&job, PMIX_JOB_SIZE, NULL, 0, &size)) != PMIX_SUCCESS)
    return status;
  place[0] = me.rank;
  place[1] = size->data.uint32;
  PMIX_VALUE_RELEASE(size);
  sem_init(&fenced, 0, 0);
  PMIX_INFO_LOAD(&collect, PMIX_COLLECT_DATA, &(bool){true}, PMIX_BOOL);
  return PMIX_SUCCESS;
}

LCI_EXPORT int lci_pmix_put(const char *key, char *text) {
  pmix_value_t value = {.type = PMIX_STRING, .data.string = text};
  pmix_status_t status = PMIx_Put(PMIX_GLOBAL, key, &value);
  return status == PMIX_SUCCESS ? PMIx_Commit() : status;
}

static void on_fenced(pmix_status_t status, void *unused) {
  (void)unused;
  fence_status = status;
  sem_post(&fenced);
}

LCI_EXPORT int lci_pmix_fence(int wait_ms) {
  pmix_proc_t job = process_of(PMIX_RANK_WILDCARD);
  pmix_status_t status = PMIx_Fence_nb(&job, 1, &collect, 1, on_fenced, NULL);
  if (status != PMIX_SUCCESS)
    return status == PMIX_OPERATION_SUCCEEDED ? PMIX_SUCCESS : status;
  struct timespec limit;
  clock_gettime(CLOCK_REALTIME, &limit);
  int64_t nanoseconds = limit.tv_nsec + wait_ms * 1000000LL;
  limit = (struct timespec){limit.tv_sec + nanoseconds / 1000000000, nanoseconds % 1000000000};
  while (sem_timedwait(&fenced, &limit) < 0)
    if (errno != EINTR)
      return PMIX_ERR_TIMEOUT;
  return fence_status;
}

// Gives the launcher a second to find a value that no fence has brought.
LCI_EXPORT int lci_pmix_get(int rank, const char *key, char *out, int capacity) {
  pmix_proc_t owner = process_of(rank);
  pmix_info_t patience;
  PMIX_INFO_CONSTRUCT(&patience);
  PMIX_INFO_LOAD(&patience, PMIX_TIMEOUT, &(int){1}, PMIX_INT);
  pmix_value_t *value;
  pmix_status_t status = PMIx_Get(&owner, key, &patience, 1, &value);
  if (status != PMIX_SUCCESS)
    return status;
  snprintf(out, capacity, "%s", value->type == PMIX_STRING ? value->data.string : "");
  PMIX_VALUE_RELEASE(value);
  return PMIX_SUCCESS;
}

LCI_EXPORT void lci_pmix_close(void) { PMIx_Finalize(NULL, 0); }
