// Lets the simulator read and write windowed weights once in a window, and only for active sources. See deferred.py.
#pragma once
#include <algorithm>
#include <atomic>
#include <cstdint>
#include <cstring>
#include <memory>
#include <thread>
#include <utility>
#include <vector>

#include "sparse.h"

namespace dendbal {

// A value for each synapse that is zero until its source fires. Only the rows of such sources take memory.
class Notes {
    static constexpr int spare_rows = {{names.ROWS_AT_ONCE}};
    int64_t width = 0;
    std::vector<int64_t> place, written;  // Row 0 stays zero, and the spare rows after it are for `mirrored`.
    std::unique_ptr<double[]> rows;

public:
    Notes() = default;
    Notes(int64_t sources, int64_t width) : width(width), place(sources), rows(new double[(sources + 1 + spare_rows)*width]) {
        std::fill_n(rows.get(), width, 0.0);
    }

    double* read(int64_t source) { return &rows[place[source]*width]; }

    double* write(int64_t source) {
        if (!place[source]) {
            written.push_back(source);
            place[source] = written.size() + spare_rows;
            std::fill_n(read(source), width, 0.0);
        }
        return read(source);
    }

    // A row plus the column of the same number.
    double* mirrored(int spare, int64_t source) {
        double* const sum = &rows[(1 + spare)*width];
        std::copy_n(read(source), width, sum);
        for (int64_t other : written) sum[other] += read(other)[source];
        return sum;
    }

    void clear() {
        for (int64_t source : written) place[source] = 0;
        written.clear();
    }
};

// Symmetric weights of which only the active rows learn. A silent row takes from the others when it is next used.
class Symmetry {
    std::vector<int64_t> changed, complete;  // For each row, in which window that last held.
    std::vector<int64_t> newer;
    int64_t now = 0;

public:
    explicit Symmetry(int64_t size) : changed(size), complete(size), newer(size) {}

    void fill_in(double* weights, int64_t row) {
        const int64_t size = changed.size(), since = complete[row];
        if (since >= now) return;
        // Each read misses the cache. With no branch between them, the CPU waits for many at once.
        int64_t count = 0;
        for (int64_t other = 0; other < size; other++) newer[count] = other, count += changed[other] > since;
        for (int64_t at = 0; at < count; at++) weights[row*size + newer[at]] = weights[newer[at]*size + row];
        complete[row] = now;
    }

    void has_learned(int64_t row) { changed[row] = complete[row] = now + 1; }
    void close_window() { now++; }
};

inline int threads = 1;

// Call work(part) for each part, on as many threads as there are.
template <typename Work>
void in_parallel(int parts, const Work& work) {
    std::atomic<int> taken(0);
    const auto take = [&] { for (int part; (part = taken++) < parts;) work(part); };
    std::vector<std::thread> helpers;
    for (int count = 1; count < std::min(threads, parts); count++) helpers.emplace_back(take);
    take();
    for (std::thread& helper : helpers) helper.join();
}

// Some compartments, or a sparse source's runs onto them. A part is a run of blocks that one thread works through.
struct Block { int64_t begin, end; int part; bool is_first; };

// Work on dendrites that waits for the window's end. It is then done in order on one block after another, in cache.
class Replay {
    // For sparse synapses it has their runs, and the `count` weights of those.
    struct Entry { void (*run)(const void* work, const Block&); uint32_t start; int32_t first_run, last_run, count; const double* weights; };
    std::vector<uint64_t> captured;
    std::vector<std::vector<Block>> blocks;
    // If sparse synapses take part, each block has its own entries. Otherwise all share the first.
    std::vector<std::vector<Entry>> entries;

    // `work` is a lambda that has copied what it needs of the present step.
    template <typename Work>
    Entry entry_for(const Work& work) {
        const auto run = [](const void* stored, const Block& block) { Work(*static_cast<const Work*>(stored))(block); };
        const uint32_t start = captured.size();
        captured.resize(start + (sizeof work + 7)/8);
        std::memcpy(&captured[start], &work, sizeof work);
        return {run, start, -1, -1, 0, nullptr};
    }

public:
    const int64_t width;
    const int parts;  // It follows from the size alone, so that no sum depends on the number of threads.

    // Complete rows need blocks of whole compartments of all `neurons`. Without any such rows, that is 0.
    Replay(int64_t neurons, int64_t units, bool has_sparse)
        : width(neurons ? neurons*std::max<int64_t>(1, 512/neurons) : 1024),
          parts(std::clamp<int64_t>(std::min(units*(neurons ? neurons : 32) >> 17, units/width), 1, {{names.MAX_THREADS}})) {
        const int64_t count = (units + width - 1)/width;
        blocks.resize(parts);
        entries.resize(has_sparse ? count : 1);
        for (int64_t index = 0; index < count; index++) {
            const int part = index*parts/count;
            blocks[part].push_back({index*width, std::min(units, (index + 1)*width), part, blocks[part].empty()});
        }
    }

    template <typename Work>
    void add(const Work& work) {
        const Entry entry = entry_for(work);
        for (std::vector<Entry>& of_block : entries) of_block.push_back(entry);
    }

    // Each block gets the source's runs that lie within it.
    template <typename Work>
    void add_runs(const Wiring& wiring, int64_t source, const double* weights, const Work& work) {
        Entry entry = entry_for(work);
        const int32_t end = wiring.first_run[source + 1];
        for (entry.first_run = wiring.first_run[source]; entry.first_run < end; entry.first_run = entry.last_run) {
            const int64_t block = wiring.runs[entry.first_run].target/width;
            entry.last_run = entry.first_run + 1;
            while (entry.last_run < end && wiring.runs[entry.last_run].target < (block + 1)*width) entry.last_run++;
            const Run &first = wiring.runs[entry.first_run], &last = wiring.runs[entry.last_run - 1];
            entry.weights = weights + first.synapse;
            entry.count = last.synapse + last.length - first.synapse;
            entries[block].push_back(entry);
        }
    }

    void run() {
        const auto work = [&](int part) {
            for (const Block& block : blocks[part]) {
                const std::vector<Entry>& listed = entries[entries.size() > 1 ? block.begin/width : 0];
                for (size_t at = 0; at < listed.size(); at++) {
                    // The pieces of rows in one block lie far apart, so the CPU would not fetch them ahead by itself.
                    const Entry &entry = listed[at], &next = listed[std::min(at + 2, listed.size() - 1)];
                    for (int32_t ahead = 0; ahead < next.count; ahead += 8) __builtin_prefetch(next.weights + ahead);
                    const Block runs = {entry.first_run, entry.last_run, part, false};
                    entry.run(&captured[entry.start], entry.first_run < 0 ? block : runs);
                }
            }
        };
        if (entries.size() > 1 || entries[0].size() > 1) in_parallel(parts, work);
        else for (int part = 0; part < parts; part++) work(part);
        for (std::vector<Entry>& of_block : entries) of_block.clear();
        captured.clear();
    }
};

// The sum of dendritic weights over each neuron's compartments, which is all that spiking needs of them.
template <int64_t sources, int64_t neurons, int64_t units>
class Summed {
    Replay& replay;
    std::vector<double> of_parts;
    std::vector<int64_t> changed;

public:
    explicit Summed(Replay& replay) : replay(replay), of_parts(replay.parts*sources*neurons) {}

    void renew(const double* weights, int64_t source) {
        changed.push_back(source);
        replay.add([row = weights + source*units, first_sum = &of_parts[source*neurons]](const Block& block) {
            double* const kept = first_sum + block.part*sources*neurons;
            double sum[neurons];
            for (int64_t neuron = 0; neuron < neurons; neuron++) sum[neuron] = block.is_first ? 0 : kept[neuron];
            for (int64_t start = block.begin; start < block.end; start += neurons)
                for (int64_t neuron = 0; neuron < neurons; neuron++) sum[neuron] += row[start + neuron];
            std::copy_n(sum, neurons, kept);
        });
    }

    void store(double* __restrict sums) {
        for (int64_t source : changed) {
            std::fill_n(sums + source*neurons, neurons, 0.0);
            for (int64_t part = 0; part < replay.parts; part++)
                for (int64_t at = source*neurons; at < (source + 1)*neurons; at++)
                    sums[at] += of_parts[part*sources*neurons + at];
        }
        changed.clear();
    }
};

// The same for sparse synapses. It is computed after the replay, and each source's sums by one thread.
class SparseSummed {
    std::vector<int32_t> changed;
    std::vector<std::vector<double>> of_neurons;  // For each part. They are zero between two sources.

public:
    void renew(int64_t source) { changed.push_back(source); }

    // `pairs` is the wiring of the `sums`, whose `targets` are neurons.
    void store(const Wiring& wiring, const double* weights, const int32_t* neuron_of, int64_t neurons,
               const Wiring& pairs, const int32_t* targets, double* sums) {
        const int parts = std::clamp<int64_t>(wiring.first_synapse.back() >> 17, 1, {{names.MAX_THREADS}});
        of_neurons.resize(parts, std::vector<double>(neurons));
        in_parallel(changed.empty() ? 0 : parts, [&](int part) {
            double* const of_neuron = of_neurons[part].data();
            for (size_t at = changed.size()*part/parts; at < changed.size()*(part + 1)/parts; at++) {
                const int32_t source = changed[at];
                for (int32_t number = wiring.first_run[source]; number < wiring.first_run[source + 1]; number++) {
                    const Run run = wiring.runs[number];
                    for (int32_t place = 0; place < run.length; place++)
                        of_neuron[neuron_of[run.target + place]] += weights[run.synapse + place];
                }
                for (int32_t pair = pairs.first_synapse[source]; pair < pairs.first_synapse[source + 1]; pair++)
                    sums[pair] = std::exchange(of_neuron[targets[pair]], 0.0);
            }
        });
        changed.clear();
    }
};

}  // namespace dendbal
