/* Incremental evaluation: a trial changes some decisions, and visits only the gates that then change. */

#define MOST_DRIFT 1e6 /* in rounding errors */

static inline double function_of(const Kernel *k, Index g, double total) {
    const Gate *gate = k->gates + g;
    double t = clipped(total, gate->lower, gate->upper);
    if (gate->function == IS_identity) return t;
    double p = k->parameter[g];
#define AS_CASE(name, formula)                                                                               \
    case IS_##name: return formula;
    switch (gate->function) { FUNCTIONS(AS_CASE) }
    return NAN;
}

static inline double violation(const Gate *gate, double total) {
    double excess = larger(gate->lower - total, total - gate->upper);
    return excess > TOLERANCE + 1e-14 * fabs(total) ? excess : 0;
}

/* Sets a gate's violation by its total, and returns its value. A pole or an overflow is a violation of one.
 */
static inline double settle(Kernel *k, Index g) {
    Gate *gate = k->gates + g;
    double value = function_of(k, g, gate->total);
    bool is_defined = fabs(value) < LARGEST;
    gate->violation = violation(gate, gate->total) + !is_defined;
    return is_defined ? value : 0;
}

static inline double operand(const Kernel *k, Index e) {
    return k->terms.weight[e] * k->value[k->terms.gate[e]] * k->value[k->terms.partner[e]] + k->offset[e];
}

static int descending(const void *a, const void *b) {
    return (*(const double *)a < *(const double *)b) - (*(const double *)a > *(const double *)b);
}

static double combined(Kernel *k, Index g) {
    Index first = k->terms.start[g], count = length(&k->terms, g);
    double total = k->constant[g], *t = k->operands;
    for (Index i = 0; i < count; i++) t[i] = operand(k, first + i);
    k->work += 2 * count;
    switch (k->gates[g].combination) {
    case BY_product:
        while (count--) total = clipped(total * t[count], -LARGEST, LARGEST);
        break;
    case BY_max:
        while (count--) total = larger(total, t[count]);
        break;
    case BY_min:
        while (count--) total = smaller(total, t[count]);
        break;
    case BY_sum_largest:
        qsort(t, (size_t)count, sizeof *t, descending);
        k->work += 50 * count;
        count = (Index)clipped(k->parameter[g], 0, count);
        /* fall through */
    case BY_sum:
        while (count--) total += t[count];
    }
    return total;
}

/* The objective */

static inline double coupling(const Kernel *k, Index a, Index b) {
    if (a < k->dense_size && b < k->dense_size)
        return k->dense_hessian[(size_t)a * (size_t)k->dense_size + (size_t)b];
    Index e = k->hessian.start[a], count = length(&k->hessian, a);
    if (!count) return 0;
    for (; count > 1; count -= count / 2) e += k->hessian.gate[e + count / 2] <= b ? count / 2 : 0;
    return k->hessian.gate[e] == b ? k->hessian.weight[e] : 0;
}

/* What the trial has added to the objective's slope in one gate. */
static inline double added_slope(Kernel *k, Index g) {
    const Trial *t = &k->trial;
    double slope = 0;
    if (length(&k->hessian, g) > 4 * t->curved_count)
        for (Index i = 0; i < t->curved_count; i++)
            slope += coupling(k, g, t->curved[i]) * t->step[t->curved[i]];
    else
        for (Index e = k->hessian.start[g]; e < k->hessian.start[g + 1]; e++)
            slope += k->hessian.weight[e] * t->step[k->hessian.gate[e]];
    k->work += smaller(length(&k->hessian, g), 4 * t->curved_count);
    return slope;
}

static inline void shift_gradient(Kernel *k, Index g, double step) {
    const Index *restrict gate = k->hessian.gate;
    const double *restrict weight = k->hessian.weight;
    double *restrict gradient = k->gradient;
    for (Index e = k->hessian.start[g], end = k->hessian.start[g + 1]; e < end; e++)
        gradient[gate[e]] += step * weight[e];
    k->work += 0.7 * length(&k->hessian, g);
}

/* Trials */

static inline void save(Kernel *k, Index g) {
    Gate *gate = k->gates + g;
    if (gate->is_saved) return;
    gate->is_saved = true;
    k->trial.saved[k->trial.saved_count++] = (Saved){g, gate->total, k->value[g], gate->violation};
    if (length(&k->hessian, g)) k->trial.curved[k->trial.curved_count++] = g;
}

static inline void enqueue(Kernel *k, Index g) {
    save(k, g);
    k->gates[g].is_queued = true;
    k->trial.queue[g >> 6] |= 1ull << (g & 63);
    k->trial.queued_words[g >> 12] |= 1ull << (g >> 6 & 63);
}

/* A saved gate takes a value, and passes the change on to the totals of those that use it. */
static inline void assign(Kernel *k, Index g, double value) {
    double before = k->value[g], step = value - before;
    if (step == 0) return;
    double slope = k->gradient[g];
    if (length(&k->hessian, g)) {
        slope += added_slope(k, g) + k->half_diagonal[g] * step;
        k->trial.step[g] += step;
    }
    k->trial.objective += slope * step;
    const Table uses = k->uses;
    k->value[g] = value + before; /* which is a square's partner */
    for (Index e = uses.start[g], end = uses.start[g + 1]; e < end; e++) {
        Gate *user = k->gates + uses.gate[e];
        if (!user->is_queued) enqueue(k, uses.gate[e]);
        user->total += step * uses.weight[e] * k->value[uses.partner[e]];
    }
    k->value[g] = value;
    k->work += 1.5 * length(&uses, g);
}

static inline void visit(Kernel *k, Index g) {
    Gate *gate = k->gates + g;
    gate->is_queued = false;
    if (gate->combination != BY_sum) gate->total = combined(k, g);
    double before = gate->violation, value = settle(k, g);
    k->trial.penalty += gate->weight * (gate->violation - before);
    assign(k, g, value);
    k->work += gate->function == IS_identity ? 12 : 25;
}

/* Adds a move to the trial. Gates are visited in their order, so each once. */
static void play(Kernel *k, const Move *move) {
    Trial *t = &k->trial;
    for (Index i = 0; i < move->count; i++) {
        save(k, move->decision[i]);
        assign(k, move->decision[i], move->value[i]);
        t->move.decision[t->move.count] = move->decision[i], t->move.value[t->move.count++] = move->value[i];
    }
    for (Index top = k->decisions >> 12; top <= k->size >> 12; top++)
        while (t->queued_words[top]) {
            Index word = top << 6 | __builtin_ctzll(t->queued_words[top]);
            while (t->queue[word]) {
                Index g = word << 6 | __builtin_ctzll(t->queue[word]);
                t->queue[word] &= t->queue[word] - 1;
                visit(k, g);
            }
            t->queued_words[top] &= t->queued_words[top] - 1;
        }
    k->work += 20 * move->count;
}

static inline double cost(const Kernel *k) { return k->trial.objective + k->price * k->trial.penalty; }

static inline void end_trial(Kernel *k) {
    Trial *t = &k->trial;
    for (Index i = 0; i < t->curved_count; i++) t->step[t->curved[i]] = 0;
    t->saved_count = t->curved_count = t->move.count = 0;
    t->objective = t->penalty = 0;
}

static void undo(Kernel *k) {
    for (const Saved *s = k->trial.saved, *end = s + k->trial.saved_count; s < end; s++) {
        Gate *gate = k->gates + s->gate;
        gate->total = s->total, gate->violation = s->violation, gate->is_saved = false;
        k->value[s->gate] = s->value;
    }
    end_trial(k);
}

/* The present point */

static inline void note_violation(Kernel *k, Index g, double before) {
    Gate *gate = k->gates + g;
    k->penalty += gate->weight * (gate->violation - before);
    k->infeasibility += k->unit[g] * (gate->violation - before);
    if (before == 0) {
        gate->place = k->violated_count++;
        k->violated[gate->place] = g;
    } else if (gate->violation == 0) {
        Index last = k->violated[--k->violated_count];
        k->violated[gate->place] = last, k->gates[last].place = gate->place;
        if (!k->violated_count) k->penalty = k->infeasibility = 0;
    }
}

/* Adds a short row's part in the step penalties of its decisions, at this total and this weight. */
static inline void price_steps(Kernel *k, Index g, double total, double weight) {
    const Gate *gate = k->gates + g;
    double here = violation(gate, total);
    for (Index e = k->terms.start[g]; e < k->terms.start[g + 1]; e++) {
        double *penalties = k->step_penalty + 2 * k->terms.gate[e];
        penalties[0] += weight * (violation(gate, total - k->terms.weight[e]) - here);
        penalties[1] += weight * (violation(gate, total + k->terms.weight[e]) - here);
    }
    k->work += 3 * length(&k->terms, g);
}

/* Everything anew from the decisions. */
static void evaluate(Kernel *k) {
    k->objective = *k->objective_constant;
    k->penalty = k->infeasibility = k->drift = 0;
    k->violated_count = 0;
    memcpy(k->gradient, k->linear, (size_t)k->size * sizeof(double));
    memset(k->step_penalty, 0, 2 * (size_t)k->decisions * sizeof(double));
    for (Index g = k->decisions; g < k->size; g++) {
        Gate *gate = k->gates + g;
        gate->total = combined(k, g), k->value[g] = settle(k, g);
        if (gate->violation > 0) note_violation(k, g, 0);
        if (gate->is_priced) price_steps(k, g, gate->total, gate->weight);
    }
    for (Index g = 0; g < k->size; g++)
        if (k->value[g] != 0) shift_gradient(k, g, k->value[g]);
    for (Index g = 0; g < k->size; g++) k->objective += k->value[g] * (k->linear[g] + k->gradient[g]) / 2;
    k->work += 10.0 * k->size;
}

/* Feasibility first, and then the objective. */
static inline void keep_if_best(Kernel *k) {
    if (k->infeasibility > k->best_infeasibility) return;
    if (k->infeasibility == k->best_infeasibility && k->objective > k->best_objective) return;
    k->best_objective = k->objective, k->best_infeasibility = k->infeasibility;
    while (k->strayed_count) {
        Index j = k->strayed[--k->strayed_count];
        k->best[j] = k->value[j], k->has_strayed[j] = false;
    }
}

static inline void sort_into_group(Kernel *k, Index j) {
    Groups *groups = &k->groups;
    Index i = groups->of[j], edge = groups->start[i] + groups->ones[i];
    bool is_one = k->value[j] > 0.5;
    if (is_one == (groups->place[j] < edge)) return;
    groups->ones[i] += is_one ? 1 : -1;
    Index from = groups->place[j], to = is_one ? edge : edge - 1, other = groups->members[to];
    groups->members[from] = other, groups->place[other] = from;
    groups->members[to] = j, groups->place[j] = to;
}

static inline void note_decision(Kernel *k, Index j) {
    if (!k->has_strayed[j]) k->strayed[k->strayed_count++] = j;
    k->has_strayed[j] = true;
    if (k->groups.of[j] >= 0) sort_into_group(k, j);
}

/* A total that falls from a great height keeps the rounding error of that height. */
static inline double drift(double change, double after) { return fabs(change) / (1 + fabs(after)); }

static void commit(Kernel *k) {
    Trial *t = &k->trial;
    k->objective += t->objective;
    double most_drift = drift(t->objective, k->objective);
    for (const Saved *s = t->saved, *end = s + t->saved_count; s < end; s++) {
        Gate *gate = k->gates + s->gate;
        gate->is_saved = false;
        if (s->gate < k->decisions) note_decision(k, s->gate);
        else most_drift = larger(most_drift, drift(gate->total - s->total, gate->total));
        if (gate->violation != s->violation) note_violation(k, s->gate, s->violation);
        if (gate->is_priced && gate->total != s->total)
            price_steps(k, s->gate, s->total, -gate->weight),
                price_steps(k, s->gate, gate->total, gate->weight);
    }
    for (Index i = 0; i < t->curved_count; i++)
        if (t->step[t->curved[i]] != 0) shift_gradient(k, t->curved[i], t->step[t->curved[i]]);
    k->work += 10 + 5 * t->saved_count;
    end_trial(k);
    if ((k->drift += most_drift) > MOST_DRIFT) evaluate(k);
    keep_if_best(k);
}
