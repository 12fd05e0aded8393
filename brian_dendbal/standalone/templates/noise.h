// Logistic noise, logit(rand()), drawn in blocks. Plain loops: a compiler vectorises them for any CPU.
#pragma once
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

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

template <typename To, typename From>
inline To bit_cast(From from) {
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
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

uint64_t brians_random_bits();

// Sixteen xoshiro128++ generators (Blackman and Vigna) side by side.
class Noise {
    static constexpr int lanes = 16, block = 400;
    struct alignas(64) State { uint32_t a[lanes], b[lanes], c[lanes], d[lanes]; } state;
    std::vector<double> values;
    int next = 0, end = 0;
    bool is_seeded = false;

    static uint32_t rotate(uint32_t x, int by) { return x << by | x >> (32 - by); }

    __attribute__((noinline)) void refill(int count) {
        if (!is_seeded) seed(brians_random_bits());
        next = 0;
        end = count * std::max(1, block / count);
        values.resize(end + lanes);
        double* const first = values.data();
        auto [a, b, c, d] = state;  // A local copy can stay in registers.
        for (double* out = first; out < first + end; out += lanes) {
            INDEPENDENT_ITERATIONS
            for (int lane = 0; lane < lanes; lane++) {
                out[lane] = logistic(rotate(a[lane] + d[lane], 7) + a[lane]);
                const uint32_t shifted = b[lane] << 9;
                c[lane] ^= a[lane];
                d[lane] ^= b[lane];
                b[lane] ^= c[lane];
                a[lane] ^= d[lane];
                c[lane] ^= shifted;
                d[lane] = rotate(d[lane], 11);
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

inline Noise noise;

}  // namespace dendbal
