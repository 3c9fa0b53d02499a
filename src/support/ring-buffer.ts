// A first-in-first-out buffer on a circular array whose length is a power of two.

const SMALLEST = 16;
/** An empty buffer keeps no more room than this. */
const LARGEST_KEPT = 1024;
/** Many buffers never get an item, so the array is made with the first. */
const NONE: never[] = [];

export class RingBuffer<T> {
  length = 0;
  private head = 0;
  private items: (T | undefined)[] = NONE;

  push(item: T): void {
    if (this.length === this.items.length) this.grow();
    this.items[(this.head + this.length++) & (this.items.length - 1)] = item;
  }

  unshift(item: T): void {
    if (this.length === this.items.length) this.grow();
    this.items[(this.head = (this.head - 1) & (this.items.length - 1))] = item;
    this.length++;
  }

  at(index: number): T {
    return this.items[(this.head + index) & (this.items.length - 1)] as T;
  }

  /** The ring must not be empty. */
  shift(): T {
    const {items, head} = this;
    const item = items[head] as T;
    items[head] = undefined;
    this.head = (head + 1) & (items.length - 1);
    if (--this.length === 0 && items.length > LARGEST_KEPT) this.clear();
    return item;
  }

  clear(): void {
    this.items = NONE;
    this.head = this.length = 0;
  }

  private grow(): void {
    const {items, head, length} = this;
    this.items = new Array<T | undefined>(length * 2 || SMALLEST);
    for (let i = 0; i < length; i++) this.items[i] = items[(head + i) & (length - 1)];
    this.head = 0;
  }
}
