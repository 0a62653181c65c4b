import type { Key } from "../state/keys.js";

/** Sorts after every key, as the characters of a key are bytes. */
export const NO_BOUND: Key = "\u0100";

/** The keys [from, to). */
export interface Interval {
  readonly from: Key;
  readonly to: Key;
}

/** A node of a treap, ordered by `from` and then `to`. It holds all the items with that interval. */
interface Tree<T> extends Interval {
  readonly items: Set<T>;
  readonly priority: number;
  /** The highest `to` in this subtree. */
  maxTo: Key;
  left?: Tree<T> | undefined;
  right?: Tree<T> | undefined;
}

/** Finds the items whose intervals hold a key, without looking at the others. */
export class KeyIndex<T extends Interval> {
  readonly #byKey = new Map<Key, Set<T>>();
  #root: Tree<T> | undefined;
  #random = 1;

  get isEmpty(): boolean {
    return this.#byKey.size === 0 && !this.#root;
  }

  add(item: T): void {
    if (isOneKey(item)) this.#byKey.set(item.from, (this.#byKey.get(item.from) ?? new Set<T>()).add(item));
    else this.#root = this.#insert(this.#root, item);
  }

  delete(item: T): void {
    if (isOneKey(item)) {
      const items = this.#byKey.get(item.from);
      if (items?.delete(item) && items.size === 0) this.#byKey.delete(item.from);
    } else {
      this.#root = remove(this.#root, item);
    }
  }

  find(key: Key): T[] {
    const found = [...(this.#byKey.get(key) ?? [])];
    collect(this.#root, key, found);
    return found;
  }

  all(): T[] {
    const inTree = (tree?: Tree<T>): T[] => (tree ? [...inTree(tree.left), ...tree.items, ...inTree(tree.right)] : []);
    return [...this.#byKey.values()].flatMap((items) => [...items]).concat(inTree(this.#root));
  }

  #insert(tree: Tree<T> | undefined, item: T): Tree<T> {
    if (!tree) {
      // A fixed sequence (Park and Miller's), so that a simulation replays.
      this.#random = (this.#random * 48_271) % (2 ** 31 - 1);
      return { from: item.from, to: item.to, maxTo: item.to, items: new Set([item]), priority: this.#random };
    }
    const side = sideOf(item, tree);
    if (!side) {
      tree.items.add(item);
      return tree;
    }
    const child = this.#insert(tree[side], item);
    tree[side] = child;
    if (child.priority <= tree.priority) return refresh(tree);
    const other = side === "left" ? "right" : "left";
    tree[side] = child[other];
    child[other] = refresh(tree);
    return refresh(child);
  }
}

const isOneKey = ({ from, to }: Interval) => to === `${from}\0`;

function sideOf(item: Interval, tree: Interval): "left" | "right" | undefined {
  if (item.from !== tree.from) return item.from < tree.from ? "left" : "right";
  if (item.to !== tree.to) return item.to < tree.to ? "left" : "right";
  return undefined;
}

function refresh<T>(tree: Tree<T>): Tree<T> {
  tree.maxTo = tree.to;
  if (tree.left && tree.left.maxTo > tree.maxTo) tree.maxTo = tree.left.maxTo;
  if (tree.right && tree.right.maxTo > tree.maxTo) tree.maxTo = tree.right.maxTo;
  return tree;
}

function remove<T extends Interval>(tree: Tree<T> | undefined, item: T): Tree<T> | undefined {
  if (!tree) return undefined;
  const side = sideOf(item, tree);
  if (side) tree[side] = remove(tree[side], item);
  else tree.items.delete(item);
  return tree.items.size > 0 ? refresh(tree) : join(tree.left, tree.right);
}

function join<T>(left: Tree<T> | undefined, right: Tree<T> | undefined): Tree<T> | undefined {
  if (!left || !right) return left ?? right;
  if (left.priority > right.priority) {
    left.right = join(left.right, right);
    return refresh(left);
  }
  right.left = join(left, right.left);
  return refresh(right);
}

function collect<T>(tree: Tree<T> | undefined, key: Key, found: T[]): void {
  if (!tree || tree.maxTo <= key) return;
  collect(tree.left, key, found);
  if (key < tree.from) return;
  if (key < tree.to) for (const item of tree.items) found.push(item);
  collect(tree.right, key, found);
}
