/** Spells out the characters that could move the cursor, end the line or reorder the text. */
export const printable = (text: string): string =>
  text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, character => {
    const hex = character.codePointAt(0)!.toString(16);
    return hex.length <= 2 ? `\\x${hex.padStart(2, '0')}` : `\\u{${hex}}`;
  });

/** For an id or a key, which may be an address: it leaves out a query and a password too. */
export const discreet = (text: string): string =>
  printable(text.replace(/\?\S+|#[^\s#=]*=\S*|(?<=\/\/)[^\s/]*@/g, ''));
