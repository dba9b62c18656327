// Element-wise operations of reductions. Types and operations are numbered as in
// src/collective/elements.ts, and integers wrap as they do in typed arrays.
#include "base.h"

#if !defined(__clang__)
#pragma GCC optimize("tree-vectorize", "vect-cost-model=dynamic")
#define INDEPENDENT _Pragma("GCC ivdep")
#else
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#endif

enum { I8, U8, I16, U16, I32, U32, I64, U64, F32, F64 };
enum { SUM, PROD, MIN, MAX, LAND, LOR, BAND, BOR, BXOR, LXOR };

// The target is one of the operands, or apart from both.
#define EACH(type, formula)                                                                        \
  INDEPENDENT for (size_t i = 0; i < size / sizeof(type); i++) {                                   \
    type a = ((const type *)left)[i], b = ((const type *)right)[i];                                \
    ((type *)target)[i] = (formula);                                                               \
  }                                                                                                \
  return

#define KERNEL(name) static void name(int op, void *target, void *left, void *right, size_t size)

// Only the order of integers depends on their sign.
#define INTEGERS(bits)                                                                             \
  KERNEL(unsigned_##bits) {                                                                        \
    switch (op) {                                                                                  \
    case SUM:                                                                                      \
      EACH(uint##bits##_t, a + b);                                                                 \
    case PROD:                                                                                     \
      EACH(uint##bits##_t, 1u * a * b);                                                            \
    case MIN:                                                                                      \
      EACH(uint##bits##_t, a < b ? a : b);                                                         \
    case MAX:                                                                                      \
      EACH(uint##bits##_t, a > b ? a : b);                                                         \
    case LAND:                                                                                     \
      EACH(uint##bits##_t, (a != 0) & (b != 0));                                                   \
    case LOR:                                                                                      \
      EACH(uint##bits##_t, (a | b) != 0);                                                          \
    case LXOR:                                                                                     \
      EACH(uint##bits##_t, (a != 0) ^ (b != 0));                                                   \
    case BAND:                                                                                     \
      EACH(uint##bits##_t, (a & b));                                                               \
    case BOR:                                                                                      \
      EACH(uint##bits##_t, a | b);                                                                 \
    default:                                                                                       \
      EACH(uint##bits##_t, a ^ b);                                                                 \
    }                                                                                              \
  }                                                                                                \
  KERNEL(signed_##bits) {                                                                          \
    switch (op) {                                                                                  \
    case MIN:                                                                                      \
      EACH(int##bits##_t, a < b ? a : b);                                                          \
    case MAX:                                                                                      \
      EACH(int##bits##_t, a > b ? a : b);                                                          \
    default:                                                                                       \
      unsigned_##bits(op, target, left, right, size);                                              \
    }                                                                                              \
  }

// As in Math.min and Math.max, NaN wins and -0 is below 0.
#define FLOATS(type)                                                                               \
  KERNEL(of_##type) {                                                                              \
    switch (op) {                                                                                  \
    case SUM:                                                                                      \
      EACH(type, a + b);                                                                           \
    case PROD:                                                                                     \
      EACH(type, (a * b));                                                                         \
    case MIN:                                                                                      \
      EACH(type, a < b || a != a || (a == b && __builtin_signbit(a)) ? a : b);                     \
    case MAX:                                                                                      \
      EACH(type, a > b || a != a || (a == b && __builtin_signbit(b)) ? a : b);                     \
    case LAND:                                                                                     \
      EACH(type, a != 0 && b != 0);                                                                \
    case LXOR:                                                                                     \
      EACH(type, (a != 0) != (b != 0));                                                            \
    default:                                                                                       \
      EACH(type, a != 0 || b != 0);                                                                \
    }                                                                                              \
  }

INTEGERS(8)
INTEGERS(16)
INTEGERS(32)
INTEGERS(64)
FLOATS(float)
FLOATS(double)

static void (*const kernels[])(int, void *, void *, void *, size_t) = {
    [I8] = signed_8,   [U8] = unsigned_8,   [I16] = signed_16, [U16] = unsigned_16,
    [I32] = signed_32, [U32] = unsigned_32, [I64] = signed_64, [U64] = unsigned_64,
    [F32] = of_float,  [F64] = of_double,
};

LCI_EXPORT void lci_reduce(int type, int op, char *target, double target_offset, char *left,
                           double left_offset, char *right, double right_offset, double size) {
  kernels[type](op, target + (int64_t)target_offset, left + (int64_t)left_offset,
                right + (int64_t)right_offset, (int64_t)size);
}
