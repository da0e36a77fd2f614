/* The two walks. Both minimise the objective plus a price times the weighted violations. */

#define REPAIRS_TRIED 12 /* in an iteration of the tabu walk */
#define LONGEST_STEP 1e6 /* of work, so that a call ends near its time on any circuit */
#define PRICE_RANGE 1e6  /* on each side of the objective's typical change */
/* The price swings, so that a walk keeps crossing the edge of the feasible set. */
#define WHEN_FEASIBLE 0.9
#define WHEN_PROMISING 1.05
#define WHEN_UNPROMISING 0.97

static inline Index any_violated(Kernel *k) { return k->violated[below(k, k->violated_count)]; }

static inline void scale_price(Kernel *k, double factor) {
    k->price = clipped(k->price * factor, k->typical_change / PRICE_RANGE, k->typical_change * PRICE_RANGE);
}

static void weigh_violated_gates(Kernel *k, double growth) {
    for (const Index *g = k->violated; g < k->violated + k->violated_count; g++) {
        k->gates[*g].weight += growth * k->unit[*g];
        if (k->gates[*g].is_priced) price_steps(k, *g, k->gates[*g].total, growth * k->unit[*g]);
    }
    k->penalty += growth * k->infeasibility;
    k->work += 2 * k->violated_count;
}

/* Of the objective, in some random moves. The typical one is the geometric mean, or one if there is none. */
static void sample_changes(Kernel *k) {
    double logs = 0, count = 0, largest = 0, end = k->work + LONGEST_STEP;
    Move move;
    for (Index i = 0; i < 100 && k->work < end; i++) {
        if (!propose(k, below(k, k->decisions), &move)) continue;
        play(k, &move);
        double change = fabs(k->trial.objective);
        if (change > SLACK) logs += log(change), count++, largest = larger(largest, change);
        k->trials++;
        undo(k);
    }
    k->typical_change = count ? exp(logs / count) : 1;
    k->largest_change = larger(largest, k->typical_change);
}

/* Tabu search */

typedef struct {
    Move move;
    double cost;
} Choice;

static inline int64_t *free_again(const Kernel *k, Index j, bool goes_up) {
    return k->free_again + 2 * j + goes_up;
}

/* An exchange may undo half of a recent move. */
static inline bool is_tabu(const Kernel *k, const Move *move) {
    Index count = 0;
    for (Index i = 0; i < move->count; i++)
        count +=
            *free_again(k, move->decision[i], move->value[i] > k->value[move->decision[i]]) > k->iteration;
    return count > (move->count > 2 ? 2 : 0);
}

/* A move that is tabu counts only if it may lead to a new best point. */
static inline void consider(Kernel *k, Move *move, Choice *best, bool may_repair) {
    double limit = best->cost;
    if (is_tabu(k, move)) {
        if (k->violated_count) return;
        limit = smaller(limit, k->best_objective - k->objective - SLACK * k->typical_change);
    }
    if (can_jump(k, move) && below(k, 4)) jump(k, move);
    if (!attempt(k, move, limit, may_repair)) return;
    *best = (Choice){k->trial.move, cost(k)};
    undo(k);
}

/* Takes the cheapest of some repairs and of `breadth` other moves, whether it gains or not. */
static void tabu_step(Kernel *k, Index breadth, double tenure, double growth, double chain_share) {
    Choice best = {.cost = INFINITY};
    Move move;
    bool has_a_point = k->best_infeasibility == 0;
    double end = k->work + LONGEST_STEP;
    for (Index i = 0; i < REPAIRS_TRIED && k->violated_count && k->work < end; i++)
        if (repair(k, any_violated(k), &move)) consider(k, &move, &best, false);
    k->next = below(k, k->decisions);
    for (Index i = has_a_point ? breadth : !best.move.count; i > 0 && k->work < end; i--)
        if (propose(k, next_decision(k), &move))
            consider(k, &move, &best, chain_share > 0 && uniform(k) < chain_share);

    if (!(best.cost < 0)) weigh_violated_gates(k, growth);
    double rest = tenure * uniform(k);
    for (Index i = 0; i < best.move.count; i++) {
        Index j = best.move.decision[i];
        bool goes_up = best.move.value[i] > k->value[j];
        /* Holding a group's new choice for long would freeze the group. */
        *free_again(k, j, !goes_up) =
            k->iteration + 3 + (int64_t)(goes_up && k->groups.of[j] >= 0 ? smaller(rest, 3) : rest);
    }
    play(k, &best.move);
    commit(k);
    bool is_promising = k->best_infeasibility > 0 || k->objective < k->best_objective;
    scale_price(k, !k->violated_count ? WHEN_FEASIBLE : is_promising ? WHEN_PROMISING : WHEN_UNPROMISING);
    k->iteration++, k->work += 40;
}

/* Annealing */

#define TRIALS_AT_ONE_PRICE 100
#define MOST_PASSED 100
#define QUANTILES 2048

static double exponential[QUANTILES]; /* a logarithm would take longer than the rest of a trial */

static void tabulate_exponential(void) {
    for (Index i = 0; i < QUANTILES; i++) exponential[i] = -log((i + 0.5) / QUANTILES);
}

/* The last quantile has no end, and the distribution no memory. */
static inline double exponential_draw(Kernel *k) {
    Index i = below(k, QUANTILES);
    return i ? exponential[i] : log(QUANTILES / uniform(k));
}

/* Goes on to the next decision, past the binaries whose flip is sure to be refused. Most trials end here. */
static inline Index next_promising(Kernel *k, double temperature, double *limit) {
    Index j = k->next, passed = 0;
    for (;; passed++) {
        j = j + 1 < k->decisions ? j + 1 : 0;
        *limit = temperature * exponential_draw(k);
        if (!k->is_a_flip[j] || passed == MOST_PASSED) break;
        double step = 1 - 2 * k->value[j], cost = step * k->gradient[j] + k->half_diagonal[j];
        if (cost + k->price * k->step_penalty[2 * j + (k->value[j] == 0)] < *limit) break;
    }
    k->trials += passed, k->work += 3 * passed;
    return k->next = j;
}

/* Some trials by the rule of Metropolis, and then new weights. */
static void annealing_step(Kernel *k, double temperature, double growth, double chain_share) {
    Move move;
    double last_trial = k->trials + TRIALS_AT_ONE_PRICE, end = k->work + LONGEST_STEP;
    for (Index i = 0; i < TRIALS_AT_ONE_PRICE && k->trials < last_trial && k->work < end; i++) {
        bool may_repair = chain_share > 0 && uniform(k) < chain_share;
        bool mends = k->violated_count && !below(k, 8) && repair(k, any_violated(k), &move);
        double limit =
            mends || may_repair ? temperature * exponential_draw(k) : 0; /* else it comes with the decision */
        if (!mends &&
            !propose(k, may_repair ? below(k, k->decisions) : next_promising(k, temperature, &limit), &move))
            continue;
        if (can_jump(k, &move) && !below(k, 4)) jump(k, &move);
        if (!attempt(k, &move, limit, may_repair)) continue;
        k->uphill += cost(k) > smaller(temperature, k->largest_change) / 8;
        commit(k);
    }
    weigh_violated_gates(k, growth);
    scale_price(k, k->violated_count ? 1 + growth / 10 : 1 - growth / 10);
    k->work += 40;
}
