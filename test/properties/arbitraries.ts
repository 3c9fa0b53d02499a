import fc from 'fast-check';

export const int = (min, max) => fc.integer({min, max});
export const pick = fc.constantFrom;

/** `undefined`, by these odds to one. */
export const seldom = (arbitrary, odds = 2) =>
  fc.oneof({arbitrary: fc.constant(undefined), weight: odds}, arbitrary);

export const defined = object =>
  Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined));
