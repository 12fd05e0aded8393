// Where the synapses of each source and of each target are, if only some exist. See sparse.cpp.
#pragma once
#include <algorithm>
#include <cstdint>
#include <numeric>
#include <vector>

namespace dendbal {

// Consecutive synapses of one source onto consecutive targets. `in_block` counts only the synapses of its block.
struct Run { int32_t synapse, target, length, in_block; };

struct Incoming { int32_t synapse, source; };

// It is worked out from Brian2's index arrays, which are ordered by source and then by target.
class Wiring {
    const std::vector<int32_t>& sources;
    const std::vector<int32_t>& targets;
    const int32_t target_count;

    static std::vector<int32_t> starts(const std::vector<int32_t>& ends, int32_t count) {
        std::vector<int32_t> found(count + 1);
        for (int32_t end : ends) found[end + 1]++;
        std::partial_sum(found.begin(), found.end(), found.begin());
        return found;
    }

public:
    // Those of source k lie from element k to element k + 1.
    std::vector<int32_t> first_synapse, first_run;
    std::vector<Run> runs;
    int32_t largest_block = 0;  // In synapses.
    // The same for each target, within `incoming`. These are empty until `sort_by_target`.
    std::vector<int32_t> first_incoming;
    std::vector<Incoming> incoming;

    // With a `width`, there are runs, and none crosses a multiple of it.
    Wiring(const std::vector<int32_t>& sources, const std::vector<int32_t>& targets, int32_t source_count,
           int32_t target_count, int64_t width)
        : sources(sources), targets(targets), target_count(target_count), first_synapse(starts(sources, source_count)) {
        for (int32_t source = 0; source < source_count && width; source++) {
            first_run.push_back(runs.size());
            for (int32_t at = first_synapse[source]; at < first_synapse[source + 1]; at++) {
                const bool goes_on = at > first_synapse[source] && targets[at] == targets[at - 1] + 1 && targets[at] % width;
                if (goes_on) runs.back().length++;
                else runs.push_back({at, targets[at], 1, 0});
            }
        }
        first_run.push_back(runs.size());
        std::vector<int32_t> of_blocks(width ? target_count/width + 1 : 0);
        for (Run& run : runs) {
            run.in_block = of_blocks[run.target/width];
            largest_block = std::max(largest_block, of_blocks[run.target/width] += run.length);
        }
    }

    void sort_by_target() {
        if (!first_incoming.empty()) return;
        std::vector<int32_t> next = first_incoming = starts(targets, target_count);
        incoming.resize(targets.size());
        for (size_t at = 0; at < targets.size(); at++) incoming[next[targets[at]]++] = {int32_t(at), sources[at]};
    }
};

template <const std::vector<int32_t>& sources, const std::vector<int32_t>& targets>
__attribute__((noinline)) Wiring* new_wiring(int32_t source_count, int32_t target_count, int64_t width) {
    return new Wiring(sources, targets, source_count, target_count, width);
}

// One for each Synapses object, made when it is first needed.
template <const std::vector<int32_t>& sources, const std::vector<int32_t>& targets>
Wiring& wiring_of(int32_t source_count, int32_t target_count, int64_t width) {
    static Wiring* wiring = nullptr;
    if (!wiring) wiring = new_wiring<sources, targets>(source_count, target_count, width);
    return *wiring;
}

}  // namespace dendbal
