/* The kernel's state. `circuit.py` says what a circuit means. */

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef int32_t Index;

#define TOLERANCE 1e-7        /* on sides: the points of other solvers are no better */
#define SLACK 1e-9            /* what rounding can add to a value */
#define LARGEST 1e15          /* of a gate's value, so that no sum overflows */
#define LONGEST_SIMPLE_MOVE 4 /* an exchange */
#define MOST_REPAIRS 5
#define LONGEST_MOVE (LONGEST_SIMPLE_MOVE + 2 * MOST_REPAIRS)

/* clang-format off */
#define COMBINATIONS(X) X(sum,) X(product,) X(max,) X(min,) X(sum_largest,)
/* Each has its value at t, for the parameter p. */
#define FUNCTIONS(X)                                                                              \
    X(identity, t) X(ceil, ceil(t - SLACK)) X(floor, floor(t + SLACK))                            \
    X(power, p == 2 ? t * t : p == -1 ? 1 / t : p == 0.5 ? sqrt(t) : pow(t, p)) X(abs, fabs(t))   \
    X(exp, exp(t)) X(log, log(t)) X(xlogx, t > 0 ? t * log(t) : 0) X(sigmoid, 1 / (1 + exp(-t)))  \
    X(log1pexp, fmax(t, 0) + log1p(exp(-fabs(t)))) X(erf, erf(t)) X(lgamma, lgamma(t))            \
    X(sin, sin(t)) X(cos, cos(t)) X(tan, tan(t)) X(asin, asin(t)) X(atan, atan(t))                \
    X(sinh, sinh(t)) X(cosh, cosh(t)) X(tanh, tanh(t)) X(asinh, asinh(t)) X(acosh, acosh(t))      \
    X(atanh, atanh(t))

/* clang-format on */
#define AS_COMBINATION(name, _) BY_##name,
#define AS_FUNCTION(name, formula) IS_##name,
enum { COMBINATIONS(AS_COMBINATION) COMBINATION_COUNT };
enum { FUNCTIONS(AS_FUNCTION) FUNCTION_COUNT };

/* Line i has the entries from start[i] up to start[i + 1]. */
typedef struct {
    const Index *start, *gate, *partner;
    const double *weight;
} Table;

typedef struct {
    double total, lower, upper, violation, weight;
    Index place; /* among the violated */
    uint8_t combination, function;
    bool is_queued, is_saved, is_priced; /* the last: in the `step_penalty` of its inputs */
} Gate;

typedef struct {
    Index gate;
    double total, value, violation;
} Saved;

typedef struct {
    Index count, decision[LONGEST_MOVE];
    double value[LONGEST_MOVE];
} Move;

typedef struct {
    double at, rise; /* of the slope */
} Breakpoint;

/* Changes that have been evaluated, and may still be undone. */
typedef struct {
    Saved *saved;
    Index *curved, saved_count, curved_count; /* those in the objective's products */
    double *step;                             /* of these, by gate */
    double objective, penalty;                /* their changes */
    uint64_t *queue, *queued_words;           /* a bit for each gate, and one for each word of those */
    Move move;
} Trial;

/* Each group's members that are one come first. */
typedef struct {
    Index count, slots, *members, *place, *ones;
    const Index *start, *of, *slot, *table;
    bool is_permutation;
} Groups;

typedef struct {
    Index decisions, size, dense_size, next; /* `next` is the decision whose turn it is */
    Gate *gates;
    Table terms, uses, hessian;
    const double *constant, *parameter, *offset, *unit, *objective_constant, *linear, *dense_hessian;
    const Index *is_integer;
    bool *is_direct; /* whether the objective depends on a gate through no other */
    bool *is_priced; /* whether a decision's `step_penalty` has all its rows */
    bool *is_a_flip; /* whether it is direct, priced, and zero or one */
    Groups groups;

    double *value, *gradient, *half_diagonal, objective, drift;
    Index *violated, violated_count;
    double price, penalty,
        infeasibility;    /* the last two sum violations, by their weights and by their units */
    double *step_penalty; /* by decision and direction: what a step of one adds to the penalty */
    double typical_change, largest_change; /* of the objective, in one move */
    Trial trial;

    double *best, best_objective, best_infeasibility;
    Index *strayed, strayed_count; /* the decisions that may differ from the best point's */
    bool *has_strayed;

    int64_t iteration, *free_again; /* by decision and direction */
    uint64_t random;
    double work, trials, uphill; /* `work` is about a nanosecond */
    Breakpoint *breakpoints;
    double *operands;
    void *allocations; /* a linked list */
} Kernel;

static inline double smaller(double a, double b) { return a < b ? a : b; }
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double clipped(double t, double lower, double upper) {
    return smaller(larger(t, lower), upper);
}
static inline bool rounds(const Gate *gate) {
    return gate->function == IS_ceil || gate->function == IS_floor;
}
static inline bool is_curved(const Gate *gate) { return gate->function != IS_identity && !rounds(gate); }
static inline Index length(const Table *table, Index i) { return table->start[i + 1] - table->start[i]; }

/* Marsaglia's xorshift, with Vigna's multiplier. */
static inline uint32_t random_bits(Kernel *k) {
    k->random ^= k->random >> 12, k->random ^= k->random << 25, k->random ^= k->random >> 27;
    return (uint32_t)(k->random * 0x2545F4914F6CDD1Dull >> 32);
}

static inline Index below(Kernel *k, Index count) {
    return (Index)((uint64_t)random_bits(k) * (uint64_t)count >> 32);
}
static inline double uniform(Kernel *k) { return (random_bits(k) + 0.5) * 0x1p-32; }
