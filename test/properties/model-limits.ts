// Rate limits and a pause as the manual describes them: a list of charges, added up on every question.

/** A cost as what it is to a limit without a unit, and to those of the units `a` and `b`. */
export const amounts = cost =>
  typeof cost === 'number' ? {plain: cost, a: cost, b: cost} : {plain: 0, a: 0, b: 0, ...cost};

export const weight = ({weighted, unit}, charge) =>
  unit ? charge[unit] : weighted ? charge.plain : charge.count;

export class ModelLimits {
  charges = [];
  pausedUntil = 0;

  constructor(limits) {
    this.configure(limits);
  }

  configure(limits = []) {
    this.limits = limits;
  }

  pauseFor(ms) {
    this.pausedUntil = Math.max(this.pausedUntil, Date.now() + ms);
  }

  /** The name of the error for a cost that a limit cannot read, or with `fit` cannot hold. */
  objection(cost, fit = true) {
    for (const limit of this.limits) {
      if (typeof cost === 'object' && (limit.unit ? !(limit.unit in cost) : limit.weighted))
        return 'TypeError';
      if (fit && weight(limit, {...amounts(cost), count: 1}) > limit.limit) return 'RangeError';
    }
  }

  allow(cost) {
    const wanted = {...amounts(cost), count: 1};
    return (
      Date.now() >= this.pausedUntil &&
      this.limits.every(limit => {
        const recent = this.charges.filter(charge => charge.at + limit.interval > Date.now());
        const used = [...recent, wanted].reduce((sum, charge) => sum + weight(limit, charge), 0);
        if (used > limit.limit) return false;
        return (
          !limit.burst || this.tokens(limit) + 1e-7 >= Math.min(weight(limit, wanted), limit.burst)
        );
      })
    );
  }

  /** As if every start had been charged what it has come to from the first. */
  tokens(limit) {
    let [tokens, time] = [limit.burst, 0];
    for (const taking of [...this.charges, {at: Date.now(), count: 0, ...amounts(0)}]) {
      tokens = Math.min(limit.burst, tokens + ((taking.at - time) * limit.limit) / limit.interval);
      tokens -= weight(limit, taking);
      time = taking.at;
    }
    return tokens;
  }

  charge(cost, count = 1) {
    const charge = {at: Date.now(), count, ...amounts(cost)};
    this.charges.push(charge);
    return charge;
  }

  lower(charge, to) {
    Object.assign(charge, to);
  }

  /** `parts` are an attempt's charges so far, oldest first. */
  correct(parts, cost) {
    const rest = amounts(cost);
    for (const part of parts) {
      const kept = {};
      for (const unit in rest) rest[unit] -= kept[unit] = Math.min(part[unit], rest[unit]);
      this.lower(part, kept);
    }
    parts.push(this.charge(rest, 0));
  }
}
