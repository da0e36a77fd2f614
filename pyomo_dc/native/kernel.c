/* The local search's kernel: what Python calls, and the checks on what it hands in. */

#include "kernel.h"

#include "evaluation.h"
#include "moves.h"
#include "walks.h"

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED
#endif

#define LONGEST_PRICED_ROW 40

/* Loading */

typedef struct {
    const char *name;
    const void *data;
    int64_t length, item_size;
} Array;

typedef struct {
    const Array *arrays;
    int64_t count;
    const char *fault; /* the name of the first array that is missing or wrong */
} Input;

static void require(Input *input, bool holds, const char *name) {
    if (!holds && !input->fault) input->fault = name;
}

/* A length below zero stands for any. */
static Array find(Input *input, const char *name, int64_t item_size, int64_t length) {
    for (const Array *a = input->arrays; a < input->arrays + input->count; a++)
        if (!strcmp(a->name, name) && a->item_size == item_size && a->length < INT32_MAX / 4)
            if (length < 0 || a->length == length) return *a;
    require(input, false, name);
    return (Array){0};
}

static const double *numbers(Input *input, const char *name, int64_t length) {
    return find(input, name, sizeof(double), length).data;
}

static const Index *indices(Input *input, const char *name, int64_t length, Index least, Index end) {
    Array array = find(input, name, sizeof(Index), length);
    const Index *items = array.data;
    for (int64_t i = 0; i < array.length; i++) require(input, least <= items[i] && items[i] < end, name);
    return items;
}

static const Index *starts(Input *input, const char *name, Index lines) {
    const Index *start = indices(input, name, lines + 1, 0, INT32_MAX);
    for (Index i = 0; i <= lines && start; i++)
        require(input, i ? start[i - 1] <= start[i] : !start[i], name);
    return start;
}

/* Zeroed, and freed with the kernel. */
static void *allocate(Kernel *k, Input *input, int64_t count, size_t item_size) {
    void **block = calloc(1, 2 * sizeof(void *) + (size_t)count * item_size);
    require(input, block, "memory");
    if (!block) return NULL;
    *block = k->allocations, k->allocations = block;
    return block + 2;
}

#define ALLOCATE(pointer, count) ((pointer) = allocate(k, input, count, sizeof *(pointer)))

/* The gate after the last is the constant one, which is the partner of a linear term. */
static void load_terms(Kernel *k, Input *input) {
    Table *t = &k->terms;
    t->start = starts(input, "starts", k->size);
    if (input->fault) return;
    Index count = t->start[k->size];
    t->gate = indices(input, "inputs", count, 0, k->size),
    t->partner = indices(input, "partners", count, 0, k->size + 1);
    t->weight = numbers(input, "weights", count), k->offset = numbers(input, "offsets", count);
    for (Index g = 0; g < k->size && !input->fault; g++)
        for (Index e = t->start[g]; e < t->start[g + 1]; e++)
            require(input,
                    g >= k->decisions && t->gate[e] < g && (t->partner[e] < g || t->partner[e] == k->size),
                    "order");
}

/* The terms again, under each of their inputs. */
static void list_uses(Kernel *k, Input *input) {
    const Table *t = &k->terms;
    Index *start, *gate, *partner, count = t->start[k->size];
    double *weight;
    ALLOCATE(start, k->size + 2), ALLOCATE(gate, 2 * count), ALLOCATE(partner, 2 * count),
        ALLOCATE(weight, 2 * count);
    for (int is_filling = 0; is_filling < 2 && !input->fault; is_filling++) {
        for (Index g = 0; g < k->size; g++)
            for (Index e = t->start[g]; e < t->start[g + 1]; e++) {
                Index pair[2] = {t->gate[e], t->partner[e]},
                      sides = 1 + (pair[1] < k->size && pair[1] != pair[0]);
                for (Index side = 0; side < sides; side++) {
                    Index place = start[pair[side] + 2 - is_filling]++;
                    if (is_filling)
                        gate[place] = g, partner[place] = pair[!side], weight[place] = t->weight[e];
                }
            }
        for (Index g = 0; g < k->size && !is_filling; g++) start[g + 2] += start[g + 1];
    }
    k->uses = (Table){start, gate, partner, weight};
}

static void load_objective(Kernel *k, Input *input) {
    Table *h = &k->hessian;
    k->objective_constant = numbers(input, "objective_constant", 1);
    k->linear = numbers(input, "linear", k->size), h->start = starts(input, "hessian_starts", k->size);
    if (input->fault) return;
    h->gate = indices(input, "hessian_gates", h->start[k->size], 0, k->size);
    h->weight = numbers(input, "hessian_weights", h->start[k->size]);
    Array dense = find(input, "dense_hessian", sizeof(double), -1);
    k->dense_hessian = dense.data, k->dense_size = (Index)sqrt((double)dense.length);
    ALLOCATE(k->half_diagonal, k->size), ALLOCATE(k->is_direct, k->size);
    for (Index g = k->size - 1; g >= 0 && !input->fault; g--) {
        k->half_diagonal[g] = coupling(k, g, g) / 2, k->is_direct[g] = true;
        for (const Index *user = k->uses.gate + k->uses.start[g]; user < k->uses.gate + k->uses.start[g + 1];
             user++)
            k->is_direct[g] &= k->is_direct[*user] && k->linear[*user] == 0 && !length(h, *user);
    }
}

static void load_groups(Kernel *k, Input *input) {
    Groups *g = &k->groups;
    const Index *shape = indices(input, "group_shape", 3, 0, INT32_MAX / 4);
    if (input->fault) return;
    g->count = shape[0], g->slots = shape[1], g->is_permutation = shape[2];
    g->of = indices(input, "group_of", k->decisions, -1, g->count);
    g->slot = indices(input, "slot_of", k->decisions, 0, g->slots ? g->slots : 1);
    g->table = indices(input, "group_table", (int64_t)g->count * g->slots, -1, k->decisions);
    Index *start;
    ALLOCATE(start, g->count + 2), ALLOCATE(g->ones, g->count);
    ALLOCATE(g->members, k->decisions + 1), ALLOCATE(g->place, k->decisions);
    if (input->fault) return;
    for (Index j = 0; j < k->decisions; j++) start[g->of[j] + 2] += g->of[j] >= 0;
    for (Index i = 0; i < g->count; i++) start[i + 2] += start[i + 1];
    for (Index j = 0; j < k->decisions; j++)
        if (g->of[j] >= 0) g->members[g->place[j] = start[g->of[j] + 1]++] = j;
    g->start = start;
}

static void load_gates(Kernel *k, Input *input) {
    Index n = k->size;
    const Index *combination = indices(input, "combinations", n, 0, COMBINATION_COUNT);
    const Index *function = indices(input, "functions", n, 0, FUNCTION_COUNT);
    const double *lower = numbers(input, "lower", n), *upper = numbers(input, "upper", n);
    k->constant = numbers(input, "constants", n), k->parameter = numbers(input, "parameters", n);
    k->unit = numbers(input, "units", n);
    ALLOCATE(k->gates, n);
    for (Index g = 0; g < n && !input->fault; g++)
        k->gates[g] = (Gate){.lower = lower[g],
                             .upper = upper[g],
                             .weight = k->unit[g],
                             .combination = (uint8_t)combination[g],
                             .function = (uint8_t)function[g]};
}

/* Step penalties pay where they are all that a step needs, and rows are short and linear in integers. */
static void choose_priced_rows(Kernel *k, Input *input) {
    const Table *t = &k->terms, *uses = &k->uses;
    ALLOCATE(k->is_priced, k->decisions), ALLOCATE(k->is_a_flip, k->decisions),
        ALLOCATE(k->step_penalty, 2 * k->decisions);
    if (input->fault) return;
    for (Index j = 0; j < k->decisions; j++) k->is_priced[j] = k->is_integer[j] && k->groups.of[j] < 0;
    for (Index g = k->decisions; g < k->size; g++) {
        bool suits =
            k->gates[g].combination == BY_sum && !length(uses, g) && length(t, g) <= LONGEST_PRICED_ROW;
        for (Index e = t->start[g]; e < t->start[g + 1]; e++)
            suits &= t->gate[e] < k->decisions && t->partner[e] == k->size;
        for (Index e = t->start[g]; e < t->start[g + 1] && !suits; e++) {
            if (t->gate[e] < k->decisions) k->is_priced[t->gate[e]] = false;
            if (t->partner[e] < k->decisions) k->is_priced[t->partner[e]] = false;
        }
    }
    for (Index j = 0; j < k->decisions; j++) {
        k->is_a_flip[j] =
            k->is_priced[j] && k->is_direct[j] && k->gates[j].lower == 0 && k->gates[j].upper == 1;
        for (Index e = uses->start[j]; e < uses->start[j + 1] && k->is_priced[j]; e++)
            k->gates[uses->gate[e]].is_priced = true;
    }
}

static void allocate_state(Kernel *k, Input *input) {
    Index n = k->size, decisions = k->decisions;
    Trial *t = &k->trial;
    ALLOCATE(k->value, n + 1), ALLOCATE(k->gradient, n), ALLOCATE(k->violated, n);
    ALLOCATE(k->breakpoints, 2 * n), ALLOCATE(k->operands, k->terms.start[n]);
    ALLOCATE(t->saved, n), ALLOCATE(t->curved, n), ALLOCATE(t->step, n);
    ALLOCATE(t->queue, n / 64 + 1), ALLOCATE(t->queued_words, n / 4096 + 1);
    ALLOCATE(k->best, decisions), ALLOCATE(k->strayed, decisions), ALLOCATE(k->has_strayed, decisions);
    ALLOCATE(k->free_again, 2 * decisions);
    if (!input->fault) k->value[n] = 1;
}

/* What Python calls */

/* The number rises with any change to a signature or an array, so that a stale build is refused. */
#define AS_NAME(name, _) " " #name
EXPORTED const char *interface(void) { return "1" COMBINATIONS(AS_NAME) FUNCTIONS(AS_NAME); }

EXPORTED void destroy(Kernel *k) {
    for (void **next, **block = k ? k->allocations : NULL; block; block = next) next = *block, free(block);
    free(k);
}

/* The arrays must outlive the kernel. With a fault there is no kernel. */
EXPORTED Kernel *create(const Array *arrays, int64_t count, const char **fault) {
    void (*stages[])(Kernel *, Input *) = {load_gates,  load_terms,         list_uses,     load_objective,
                                           load_groups, choose_priced_rows, allocate_state};
    Input input = {arrays, count, NULL};
    Kernel *k = calloc(1, sizeof *k);
    if (!k) return *fault = "memory", NULL;
    Array is_integer = find(&input, "is_integer", sizeof(Index), -1);
    k->is_integer = is_integer.data, k->decisions = (Index)is_integer.length;
    k->size = (Index)find(&input, "constants", sizeof(double), -1).length, k->random = 1;
    require(&input, 0 < k->decisions && k->decisions <= k->size, "is_integer");
    for (size_t i = 0; i < sizeof stages / sizeof *stages && !input.fault; i++) stages[i](k, &input);
    if (exponential[QUANTILES - 1] == 0) tabulate_exponential();
    return (*fault = input.fault) ? (destroy(k), NULL) : k;
}

EXPORTED void go_to(Kernel *k, const double *values) {
    for (Index j = 0; j < k->decisions; j++) {
        k->value[j] = clipped(clipped(values[j], -LARGEST, LARGEST), k->gates[j].lower, k->gates[j].upper);
        note_decision(k, j);
    }
    evaluate(k);
}

/* Forgets the best point and the weights. */
EXPORTED void restart(Kernel *k, const double *values, uint64_t seed, double price) {
    for (Index g = 0; g < k->size; g++) k->gates[g].weight = k->unit[g];
    memset(k->free_again, 0, 2 * (size_t)k->decisions * sizeof *k->free_again);
    k->random = seed | 1, k->best_infeasibility = INFINITY;
    go_to(k, values);
    keep_if_best(k);
    sample_changes(k);
    k->price = k->typical_change;
    scale_price(k, price);
}

EXPORTED void tabu(Kernel *k, double work, Index breadth, double tenure, double growth, double chain_share) {
    for (double end = k->work + work; k->work < end;) tabu_step(k, breadth, tenure, growth, chain_share);
}

EXPORTED void anneal(Kernel *k, double work, double temperature, double growth, double chain_share) {
    for (double end = k->work + work; k->work < end;) annealing_step(k, temperature, growth, chain_share);
}

/* The values of all gates, and the decisions of the best point. */
EXPORTED void read_points(const Kernel *k, double *values, double *best) {
    memcpy(values, k->value, (size_t)k->size * sizeof(double));
    memcpy(best, k->best, (size_t)k->decisions * sizeof(double));
}

/* clang-format off */
#define FIGURES(X)                                                         \
    X(objective) X(infeasibility) X(best_objective) X(best_infeasibility)  \
    X(typical_change) X(largest_change) X(work) X(trials) X(uphill)
/* clang-format on */

EXPORTED double read_figure(const Kernel *k, const char *wanted) {
#define IF_WANTED(name)                                                                                      \
    if (!strcmp(wanted, #name)) return k->name;
    FIGURES(IF_WANTED)
    return NAN;
}
