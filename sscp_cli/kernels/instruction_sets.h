/* The instruction sets that the loops are compiled for, and the choice among them at run time.
 *
 * One list of features gives both the attribute that lets the compiler use them and the check that
 * the processor has them, so the two cannot differ. Write no `target` attribute elsewhere. A list
 * includes what its features imply: given AVX2, the compiler also uses POPCNT and SSE4.
 */

#pragma once

/* In the order of `kernels.LEVELS`. */
typedef enum {
    BASELINE,
    AVX2,
    AVX512
} InstructionSet;

#ifdef __x86_64__
#include <immintrin.h>

// clang-format off
#define AVX2_FEATURES(EACH) \
    EACH("sse3") EACH("ssse3") EACH("sse4.1") EACH("sse4.2") EACH("popcnt") \
    EACH("avx") EACH("avx2") EACH("fma") EACH("bmi") EACH("bmi2")
#define AVX512_FEATURES(EACH) \
    AVX2_FEATURES(EACH) \
    EACH("avx512f") EACH("avx512bw") EACH("avx512dq") EACH("avx512vl") EACH("pclmul")
// clang-format on

/* Every x86-64 processor has SSE2. */
#define AND_ALLOWED(feature) "," feature
#define TARGET_AVX2 __attribute__((target("sse2" AVX2_FEATURES(AND_ALLOWED))))
#define TARGET_AVX512 __attribute__((target("sse2" AVX512_FEATURES(AND_ALLOWED))))
#define AND_PRESENT(feature) &&__builtin_cpu_supports(feature)

static InstructionSet best_instruction_set(void) {
    if (__builtin_cpu_supports("sse2") AVX512_FEATURES(AND_PRESENT)) {
        return AVX512;
    }
    if (__builtin_cpu_supports("sse2") AVX2_FEATURES(AND_PRESENT)) {
        return AVX2;
    }
    return BASELINE;
}

/* The version of the function `f` for the instruction set in use. */
#define CHOSEN(f) (in_use == AVX512 ? f##_avx512 : in_use == AVX2 ? f##_avx2 : f##_baseline)
#else
static InstructionSet best_instruction_set(void) {
    return BASELINE;
}

#define CHOSEN(f) f##_baseline
#endif

static InstructionSet in_use = BASELINE;
