/** Random numbers from 0 to 1. SEED gives other ones. */
export function seeded(stream = 0) {
  let state = Number(process.env.SEED ?? 1) * 7919 + stream * 104_729;
  return () => {
    state = (state + 0x9e3779b9) | 0;
    const mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    return (Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97) >>> 0) / 2 ** 32;
  };
}
