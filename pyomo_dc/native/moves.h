/* Moves: steps, jumps, swaps and exchanges, and chains of repairs after any of them. */

#define OCTAVES 12 /* between the longest step and the shortest */
#define WIDE 1e5   /* such a range says nothing of a step's size */

static inline void add(Move *move, Index j, double value) {
    move->decision[move->count] = j, move->value[move->count++] = value;
}

static inline bool is_binary(const Kernel *k, Index j) {
    return k->is_integer[j] && k->gates[j].upper - k->gates[j].lower == 1;
}

/* The first value that the decision can take at or beyond the wanted one. */
static inline double reachable(const Kernel *k, Index j, double wanted) {
    if (k->is_integer[j]) wanted = wanted > k->value[j] ? ceil(wanted - SLACK) : floor(wanted + SLACK);
    return clipped(clipped(wanted, -LARGEST, LARGEST), k->gates[j].lower, k->gates[j].upper);
}

/* Another group goes the opposite way between the two slots, which keeps an assignment whole. */
static inline bool exchange(Kernel *k, Index i, Index other, Move *move) {
    const Groups *g = &k->groups;
    Index mine = g->members[g->start[i]], theirs = g->members[g->start[other]];
    if (g->ones[i] != 1 || g->ones[other] != 1 || g->slot[mine] == g->slot[theirs]) return false;
    Index a = g->table[i * g->slots + g->slot[theirs]], b = g->table[other * g->slots + g->slot[mine]];
    if (a < 0 || b < 0) return false;
    add(move, mine, 0), add(move, theirs, 0), add(move, a, 1), add(move, b, 1);
    return true;
}

/* A member of a group changes, and another one the opposite way. */
static inline bool swap(Kernel *k, Index j, Move *move) {
    const Groups *g = &k->groups;
    Index i = g->of[j], first = g->start[i], edge = first + g->ones[i], end = g->start[i + 1];
    if (edge == first || edge == end) return false;
    bool is_one = g->place[j] < edge;
    add(move, j, !is_one);
    add(move, g->members[is_one ? edge + below(k, end - edge) : first + below(k, edge - first)], is_one);
    return true;
}

/* Steps of a variable that is no binary have any order of magnitude. */
static inline bool propose(Kernel *k, Index j, Move *move) {
    const Groups *g = &k->groups;
    move->count = 0;
    if (g->of[j] >= 0) {
        bool exchanges = g->slots && ((g->is_permutation && !k->violated_count) || random_bits(k) & 1);
        k->work += exchanges ? 30 : 12;
        return exchanges ? exchange(k, g->of[j], below(k, g->count), move) : swap(k, j, move);
    }
    double value = k->value[j], lower = k->gates[j].lower, upper = k->gates[j].upper;
    if (is_binary(k, j)) return add(move, j, lower + upper - value), true;
    double span = upper - lower < WIDE ? 2 * (upper - lower) : 8 * (1 + fabs(value));
    double step = span * uniform(k) / (1 << below(k, OCTAVES));
    bool goes_up = value == lower || (value < upper && random_bits(k) & 1);
    add(move, j, reachable(k, j, goes_up ? value + step : value - step));
    k->work += 15;
    return move->value[0] != value;
}

/* Repairs */

/* The total at which a gate would have this value: one step of Newton's method. */
static inline double total_for(const Kernel *k, Index g, double wanted) {
    const Gate *gate = k->gates + g;
    if (!is_curved(gate)) return clipped(wanted, gate->lower, gate->upper);
    double here = clipped(gate->total, gate->lower, gate->upper), size = 1 + fabs(here);
    double nudge = (here < gate->upper ? 1e-6 : -1e-6) * size,
           slope = (function_of(k, g, here + nudge) - k->value[g]) / nudge;
    return clipped(here + clipped((wanted - k->value[g]) / slope, -size, size), gate->lower, gate->upper);
}

static inline bool can_move(const Kernel *k, Index g, double step) {
    if (g < k->decisions && k->gates[g].is_saved) return false;
    if (is_curved(k->gates + g)) return step != 0; /* its sides are on its total, and not on its value */
    return step > 0 ? k->value[g] < k->gates[g].upper : step < 0 && k->value[g] > k->gates[g].lower;
}

/* Any one input of a gate that can take its total towards the wanted one, and the value that it would need.
 */
static Index input_for(Kernel *k, Index g, double total, double *value) {
    const Gate *gate = k->gates + g;
    Index count = length(&k->terms, g), first = below(k, count);
    bool is_extreme = gate->combination == BY_max || gate->combination == BY_min;
    bool must_yield = is_extreme && (gate->combination == BY_max) == (total < gate->total);
    for (Index i = 0; i < count; i++, k->work += 4) {
        Index e = k->terms.start[g] + (first + i < count ? first + i : first + i - count);
        Index input = k->terms.gate[e], partner = k->terms.partner[e];
        if (partner < k->size && random_bits(k) & 1) input = partner, partner = k->terms.gate[e];
        double slope = k->terms.weight[e] * k->value[partner] * (1 + (input == partner));
        double change = total - (is_extreme ? operand(k, e) : gate->total);
        if (must_yield && operand(k, e) != gate->total) continue;
        if (gate->combination == BY_product && operand(k, e) != 0) slope *= gate->total / operand(k, e);
        double step = slope != 0 ? change / slope : partner < k->size ? change / k->terms.weight[e] : 0;
        *value = k->value[input] + step;
        if (can_move(k, input, step)) return input;
    }
    return -1;
}

/* A move that would just mend a violated gate. The wish for that is passed back along a random path. */
static bool repair(Kernel *k, Index g, Move *move) {
    double value = 0, total = clipped(k->gates[g].total, k->gates[g].lower, k->gates[g].upper);
    while ((g = input_for(k, g, total, &value)) >= k->decisions) {
        if (rounds(k->gates + g)) value = value > k->value[g] ? ceil(value - SLACK) : floor(value + SLACK);
        total = total_for(k, g, value);
    }
    move->count = 0;
    if (g < 0) return false;
    if (k->groups.of[g] >= 0) return swap(k, g, move) && !k->gates[move->decision[1]].is_saved;
    add(move, g, reachable(k, g, value));
    return move->value[0] != k->value[g];
}

/* Any gate that the trial has left more violated, or −1. */
static Index worsened(Kernel *k) {
    Index chosen = -1, count = 0;
    for (const Saved *s = k->trial.saved, *end = s + k->trial.saved_count; s < end; s++)
        if (k->gates[s->gate].violation > s->violation && !below(k, ++count)) chosen = s->gate;
    k->work += 2 * k->trial.saved_count;
    return chosen;
}

/* Jumps */

/* In a heap with the nearest breakpoint first. */
static inline void sift_down(Breakpoint *heap, Index count, Index i) {
    Breakpoint moving = heap[i];
    for (Index child; (child = 2 * i + 1) < count; i = child) {
        child += child + 1 < count && heap[child + 1].at < heap[child].at;
        if (!(heap[child].at < moving.at)) break;
        heap[i] = heap[child];
    }
    heap[i] = moving;
}

/* Where a convex function of t > 0 is least, up to the farthest t. If it only rises, the first breakpoint. */
static double lowest_point(Kernel *k, Index count, double slope, double curvature, double farthest) {
    Breakpoint *heap = k->breakpoints;
    double at = 0;
    for (Index i = count / 2 - 1; i >= 0; i--) sift_down(heap, count, i);
    k->work += 5 * count;
    do {
        double next = count ? smaller(heap->at, farthest) : farthest;
        if (curvature > 0 && slope + curvature * at < 0 && slope + curvature * next > 0)
            return -slope / curvature;
        if (!count || next == farthest) return farthest;
        at = next, slope += heap->rise, *heap = heap[--count];
        sift_down(heap, count, 0);
        k->work += 15;
    } while (slope + curvature * at < 0);
    return at;
}

/* Replaces a step by the best one in its direction, as in Luteberget and Sartor's Feasibility Jump.
   A trial of the step itself gives each gate's slope. */
static void jump(Kernel *k, Move *move) {
    Index j = move->decision[0], count = 0;
    double start = k->value[j], step = move->value[0] - start;
    play(k, move);
    double curvature = 2 * k->half_diagonal[j] * step * step, slope = k->trial.objective - curvature / 2;
    for (const Saved *s = k->trial.saved + 1, *end = k->trial.saved + k->trial.saved_count; s < end; s++) {
        const Gate *gate = k->gates + s->gate;
        double rate = gate->total - s->total, rise = k->price * gate->weight * fabs(rate);
        if (!(rise > 0)) continue;
        double enters = ((rate > 0 ? gate->lower : gate->upper) - s->total) / rate;
        double leaves = ((rate > 0 ? gate->upper : gate->lower) - s->total) / rate;
        if (enters > SLACK) slope -= rise, k->breakpoints[count++] = (Breakpoint){enters, rise};
        if (leaves <= SLACK) slope += rise;
        else if (leaves < INFINITY) k->breakpoints[count++] = (Breakpoint){leaves, rise};
    }
    undo(k);
    double farthest = ((step > 0 ? k->gates[j].upper : k->gates[j].lower) - start) / step;
    double at = lowest_point(k, count, slope, curvature, farthest);
    if (!(at < INFINITY)) return;
    double value = start + at * step;
    if (k->is_integer[j]) value = random_bits(k) & 1 ? floor(value + SLACK) : ceil(value - SLACK);
    if ((value = reachable(k, j, value)) != start) move->value[0] = value;
}

static inline bool can_jump(const Kernel *k, const Move *move) {
    return move->count == 1 && !is_binary(k, move->decision[0]);
}

/* Attempts */

/* A lower bound on a simple move's cost, from the objective's gradient and the step penalties. */
static inline double least_cost(Kernel *k, const Move *move) {
    double steps[LONGEST_SIMPLE_MOVE] = {0}, change = 0;
    for (Index i = 0; i < move->count; i++) {
        Index j = move->decision[i];
        if (!k->is_direct[j]) return -INFINITY;
        double step = steps[i] = move->value[i] - k->value[j],
               slope = k->gradient[j] + k->half_diagonal[j] * step;
        for (Index earlier = 0; earlier < i; earlier++)
            slope += coupling(k, move->decision[earlier], j) * steps[earlier];
        change += slope * step;
    }
    bool is_priced = move->count == 1 && k->is_priced[move->decision[0]] && fabs(steps[0]) == 1;
    return change +
           k->price * (is_priced ? k->step_penalty[2 * move->decision[0] + (steps[0] > 0)] : -k->penalty);
}

/* Whether a move costs less than the limit, if need be with a chain of repairs. If so, it is the trial. */
static inline bool attempt(Kernel *k, Move *move, double limit, bool may_repair) {
    k->trials++, k->work += 4;
    if (!may_repair && least_cost(k, move) >= limit) return false;
    play(k, move);
    for (Index g, repairs = may_repair * MOST_REPAIRS; repairs && !(cost(k) < limit); repairs--) {
        if ((g = worsened(k)) < 0 || !repair(k, g, move)) break;
        play(k, move);
    }
    return cost(k) < limit || (undo(k), false);
}

static inline Index next_decision(Kernel *k) {
    return k->next = k->next + 1 < k->decisions ? k->next + 1 : 0;
}
