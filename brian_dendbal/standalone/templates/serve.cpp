{# Obeys "set", "get", "run" and "threads" on standard input, and ends when that closes. #}
void dendbal_serve();
#include "setup.cpp"

#include <cinttypes>
#include <cstdio>
#ifdef __linux__
#include <sys/prctl.h>
#endif

void run_presentations(int64_t first, int64_t count, uint64_t key, int64_t noise_index, bool observe);
void prepare_rows(int threads);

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
    fprintf(stderr, "no array named %s\n", name.c_str());
    exit(1);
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
        int64_t first, count, noise_index;
        uint64_t key;
        int observe, threads;
        Bytes reply = {line, 0};
        if (sscanf(line, "set %299s %zu", name, &size) == 2) {
            const Bytes array = find_array(name);
            if (size > array.size || fread(array.data, 1, size, stdin) != size) exit(1);
            continue;
        } else if (sscanf(line, "get %299s", name) == 1) {
            reply = find_array(name);
        } else if (sscanf(line, "run %" SCNd64 " %" SCNd64 " %" SCNu64 " %" SCNd64 " %d",
                          &first, &count, &key, &noise_index, &observe) == 5) {
            brian::_dynamic_array_win_spikes_i.clear();
            brian::_dynamic_array_win_spikes_t.clear();
            brian::_array_win_spikes_N[0] = 0;
            run_presentations(first, count, key, noise_index, observe);
        } else if (sscanf(line, "threads %d", &threads) == 1) {
            prepare_rows(threads);
        } else {
            exit(1);
        }
        printf("%zu\n", reply.size);
        fwrite(reply.data, 1, reply.size, stdout);
        fflush(stdout);
    }
    exit(0);
}
