// Logistic noise, logit(rand()), and normal noise, drawn in blocks. Plain loops: a compiler vectorises them for any CPU.
#pragma once
#include <algorithm>
#include <cstdint>
#include <vector>

#include "functions.h"

#if defined(__clang__)
#define INDEPENDENT_ITERATIONS _Pragma("clang loop vectorize(assume_safety)")
#else
#define INDEPENDENT_ITERATIONS _Pragma("GCC ivdep") _Pragma("GCC unroll 4")
#endif

namespace dendbal {

// The SplitMix64 generator of Steele, Lea and Flood.
inline uint64_t split_mix(uint64_t& counter) {
    uint64_t x = counter += 0x9e3779b97f4a7c15;
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
    x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
    return x ^ (x >> 31);
}

// One bit is the sign and 31 give p in (0, 1/2), so both tails reach a probability of 1e-10.
inline float logistic(uint32_t bits) {
    const float p = (int32_t(bits >> 1) + 0.5f) * 0x1p-32f, rest = 1 - p;
    // Scale p by a power of two to lie near 1 - p, where the series for the log of their ratio is short.
    const int32_t exponent = (bit_cast<int32_t>(p) - bit_cast<int32_t>(rest) + (1 << 22)) >> 23;
    const float scaled = bit_cast<float>(bit_cast<int32_t>(p) - exponent * (1 << 23));
    const float s = (scaled - rest) / (scaled + rest), q = s * s;
    const float log_odds = exponent * 0.69314718f + s * (2 + q * (2 / 3.f + q * (2 / 5.f + q * (2 / 7.f))));
    return bit_cast<float>(bit_cast<uint32_t>(log_odds) ^ bits << 31);
}

// Box and Muller's method, with its cosine as the sine of an angle within a quarter turn of zero.
inline double normal(uint32_t radius_bits, uint32_t angle_bits) {
    const double p = (int32_t(radius_bits >> 1) + 0.5)*0x1p-31;
    const double a = (int32_t(angle_bits) + 0.5)*(0x1p-32*3.141592653589793), q = -a*a;
    const double tail = 1/5040.0 + q*(1/362880.0 + q*(1/39916800.0 + q*(1/6227020800.0)));
    return std::sqrt(-2*log(p))*a*(1 + q*(1/6.0 + q*(1/120.0 + q*tail)));
}

uint64_t brians_random_bits();

// Sixteen xoshiro128++ generators (Blackman and Vigna) side by side.
template <bool is_normal>
class Noise {
    static constexpr int lanes = 16, block = 400;
    struct alignas(64) State { uint32_t a[lanes], b[lanes], c[lanes], d[lanes]; } state;
    std::vector<double> values;
    int next = 0, end = 0;
    bool is_seeded = false;

    static uint32_t rotate(uint32_t x, int by) { return x << by | x >> (32 - by); }

    static uint32_t draw(uint32_t& a, uint32_t& b, uint32_t& c, uint32_t& d) {
        const uint32_t bits = rotate(a + d, 7) + a, shifted = b << 9;
        c ^= a;
        d ^= b;
        b ^= c;
        a ^= d;
        c ^= shifted;
        d = rotate(d, 11);
        return bits;
    }

    __attribute__((noinline, flatten)) void refill(int count) {
        if (!is_seeded) seed(brians_random_bits());
        next = 0;
        end = count * std::max(1, block / count);
        values.resize(end + lanes);
        double* const first = values.data();
        auto [a, b, c, d] = state;  // A local copy can stay in registers.
        for (double* out = first; out < first + end; out += lanes) {
            INDEPENDENT_ITERATIONS
            for (int lane = 0; lane < lanes; lane++) {
                const uint32_t bits = draw(a[lane], b[lane], c[lane], d[lane]);
                if constexpr (is_normal) out[lane] = normal(bits, draw(a[lane], b[lane], c[lane], d[lane]));
                else out[lane] = logistic(bits);
            }
        }
        for (int lane = 0; lane < lanes; lane++)
            state.a[lane] = a[lane], state.b[lane] = b[lane], state.c[lane] = c[lane], state.d[lane] = d[lane];
    }

public:
    void seed(uint64_t key) {
        for (int lane = 0; lane < lanes; lane++) {
            const uint64_t first = split_mix(key), second = split_mix(key);
            state.a[lane] = first, state.b[lane] = first >> 32;
            state.c[lane] = second, state.d[lane] = second >> 32;
        }
        next = end = 0, is_seeded = true;
    }

    // Brian2's generator has a new seed. Nothing is drawn from it unless this noise is used.
    void follow_seed() { next = end = 0, is_seeded = false; }

    const double* take(int count) {
        if (next + count > end) refill(count);
        next += count;
        return &values[next - count];
    }
};

inline Noise<false> noise;
inline Noise<true> normal_noise;

}  // namespace dendbal
