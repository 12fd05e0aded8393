{# Obeys "wire", "set", "get", "run" and "threads" on standard input, and ends when that closes. #}
void dendbal_serve();
#include "setup.cpp"

#include <cinttypes>
#include <cstdio>
#include <exception>
#include <unistd.h>
#ifdef __linux__
#include <sys/prctl.h>
#endif

void run_presentations(int64_t first, int64_t count, int64_t steps, uint64_t key, int64_t noise_index, bool observe);
void prepare_rows(int threads);

static FILE* answers;

// The parent reads the reason in place of its next answer.
[[noreturn]] static void give_up(const char* reason, const char* detail = "") {
    fprintf(answers, "%s%s\n", reason, detail);
    fflush(answers);
    _exit(1);
}

static void report_exception() {
    if (!std::current_exception()) abort();
    try {
        throw;
    } catch (const std::bad_alloc&) {
        give_up("it ran out of memory");
    } catch (const std::exception& error) {
        give_up("its C++ code threw an exception: ", error.what());
    } catch (...) {
        give_up("its C++ code threw an exception");
    }
}

// Before anything else runs. Whatever a user's function prints goes to standard error, and not among the answers.
__attribute__((constructor(101))) static void open_answers() {
    answers = fdopen(dup(STDOUT_FILENO), "w");
    dup2(STDERR_FILENO, STDOUT_FILENO);
    std::set_terminate(report_exception);
}

struct Bytes { void* data; size_t size; };

static Bytes find_array(const std::string& name) {
    using namespace brian;
    {% for name, array, size in arrays %}
    {% if size is none %}
    if (name == "{{name}}") return { {{array}}.data(), {{array}}.size()*sizeof({{array}}[0]) };
    {% else %}
    if (name == "{{name}}") return { {{array}}, {{size}}*sizeof({{array}}[0]) };
    {% endif %}
    {% endfor %}
    give_up("it has no array named ", name.c_str());
}

// Make room for a number of sparse synapses, and read the source and then the target of each.
static void wire(const std::string& name, size_t count) {
    using namespace brian;
    {% for synapses, arrays in wired_arrays.items() %}
    if (name == "{{synapses}}") {
        _array_{{synapses}}_N[0] = count;
        {% for array in arrays %}
        {{array}}.resize(count);
        {% endfor %}
        {% for array in brian_compat.INDEX_ARRAYS %}
        if (fread(_dynamic_array_{{synapses}}_{{array}}.data(), sizeof(int32_t), count, stdin) != count) exit(1);
        {% endfor %}
        return;
    }
    {% endfor %}
    std::vector<int32_t> unused(2*count);
    if (fread(unused.data(), sizeof(int32_t), 2*count, stdin) != 2*count) exit(1);
}

void dendbal_serve() {
    // The parent decides when to stop, even if a terminal or a scheduler signals everyone.
    for (int number : {SIGINT, SIGTERM, SIGUSR1, SIGUSR2}) std::signal(number, SIG_IGN);
#ifdef __linux__
    prctl(PR_SET_PDEATHSIG, SIGKILL);
#endif
    char line[400], name[300];
    while (fgets(line, sizeof line, stdin)) {
        size_t size;
        int64_t first, count, steps, noise_index;
        uint64_t key;
        int observe, threads;
        Bytes reply = {line, 0};
        if (sscanf(line, "set %299s %zu", name, &size) == 2) {
            const Bytes array = find_array(name);
            // A short segment fills only the first rows of a table. Any other array is replaced whole.
            bool fits = size == array.size;
            {% for table, width in widths.items() %}
            if (std::string(name) == "{{table}}.values") fits = size <= array.size && size % ({{width}}*sizeof(double)) == 0;
            {% endfor %}
            if (!fits) give_up("it was sent values of the wrong size or type for ", name);
            if (fread(array.data, 1, size, stdin) != size) exit(1);
            continue;
        } else if (sscanf(line, "wire %299s %zu", name, &size) == 2) {
            wire(name, size);
            continue;
        } else if (sscanf(line, "get %299s", name) == 1) {
            reply = find_array(name);
        } else if (sscanf(line, "run %" SCNd64 " %" SCNd64 " %" SCNd64 " %" SCNu64 " %" SCNd64 " %d",
                          &first, &count, &steps, &key, &noise_index, &observe) == 6) {
            {% for monitor in monitors %}
            brian::_dynamic_array_{{monitor}}_i.clear();
            brian::_dynamic_array_{{monitor}}_t.clear();
            brian::_array_{{monitor}}_N[0] = 0;
            {% endfor %}
            {% for probe in probes %}
            brian::_dynamic_array_{{probe}}_{{names.SAMPLES}}.clear();
            {% endfor %}
            run_presentations(first, count, steps, key, noise_index, observe);
        } else if (sscanf(line, "threads %d", &threads) == 1) {
            prepare_rows(threads);
        } else {
            give_up("it was sent an unknown command");
        }
        fflush(stdout);
        fprintf(answers, "%zu\n", reply.size);
        fwrite(reply.data, 1, reply.size, answers);
        fflush(answers);
    }
    exit(0);
}
