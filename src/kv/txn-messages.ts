// The messages of txn.proto. What they add to those of kv.proto is optional, so the same code runs both.
import { mencius as schema } from "#schema";
import { RejectedError } from "../client/errors.js";
import { clientCodec, codec } from "../transport/codec.js";
import type * as first from "./messages.js";

export const MAX_TXN_DEPTH = 32;
/** Comparisons and operations, in all branches of a transaction and of those nested in it. */
export const MAX_TXN_ITEMS = 5000;

export interface Compare extends first.Compare {
  readonly end?: Uint8Array;
  readonly ranged?: boolean;
}

export interface Put {
  readonly key: Uint8Array;
  readonly value: Uint8Array;
  readonly lease: number;
  readonly keepValue?: boolean;
  readonly keepLease?: boolean;
}

export interface Range extends first.Range {
  readonly whole?: boolean;
  readonly count?: boolean;
  readonly countOnly?: boolean;
  readonly keysOnly?: boolean;
  readonly sortBy?: string;
  readonly descending?: boolean;
  readonly minCreateRevision?: number;
  readonly createRevisionBelow?: number;
  readonly minModRevision?: number;
  readonly modRevisionBelow?: number;
}

export interface Operation {
  readonly put?: Put;
  readonly remove?: first.Keys;
  readonly range?: Range;
  /** On the wire `nested` stands in for it, as no message may contain itself. */
  readonly txn?: Txn;
  readonly nested?: boolean;
  readonly previous?: boolean;
}

export interface Txn {
  readonly compare: readonly Compare[];
  readonly success: readonly Operation[];
  readonly failure: readonly Operation[];
}

export interface Request {
  readonly txns?: readonly Txn[];
  readonly range?: Range;
}

export interface Response extends first.Response {
  readonly count?: number;
  readonly succeeded?: boolean;
  readonly resume?: Uint8Array;
}

export interface Answer {
  readonly revision: number;
  readonly succeeded?: boolean;
  readonly responses?: readonly Response[];
}

export const txnCodecs = {
  request: clientCodec<Request>(schema.txn.Request),
  answer: codec<Answer>(schema.txn.Answer),
};

/** A transaction and those nested in it, depth first. */
export function flatten(txn: Txn): Txn[] {
  return [
    txn,
    ...[...txn.success, ...txn.failure].flatMap((operation) => (operation.txn ? flatten(operation.txn) : [])),
  ];
}

/** The inverse of `flatten`, for a list that a client chose. */
export function unflatten(txns: readonly Txn[] = []): Txn {
  let taken = 0;
  let items = 0;
  const take = (depth: number): Txn => {
    const txn = txns[taken++];
    if (!txn) throw new RejectedError("The request lacks a transaction", "INVALID_ARGUMENT");
    items += txn.compare.length + txn.success.length + txn.failure.length;
    checkTxnSize(depth, items);
    const fill = (operation: Operation) => (operation.nested ? { txn: take(depth + 1) } : operation);
    return { compare: txn.compare, success: txn.success.map(fill), failure: txn.failure.map(fill) };
  };
  return take(1);
}

export function checkTxnSize(depth: number, items: number): void {
  if (depth > MAX_TXN_DEPTH) {
    throw new RejectedError(`Transactions nest at most ${MAX_TXN_DEPTH} deep`, "LIMIT_EXCEEDED");
  }
  if (items > MAX_TXN_ITEMS) {
    const message = `A transaction holds at most ${MAX_TXN_ITEMS} comparisons and operations in all`;
    throw new RejectedError(message, "LIMIT_EXCEEDED");
  }
}

/** Whether no branch, taken or not, puts or deletes. */
export function isReadOnly(txn: Txn): boolean {
  return operationsOf(txn).every(({ put, remove }) => !put && !remove);
}

/** Whether any branch, taken or not, names a revision to read at. */
export function readsPast(txn: Txn): boolean {
  return operationsOf(txn).some(({ range }) => range?.revision);
}

function operationsOf(txn: Txn): Operation[] {
  return flatten(txn).flatMap(({ success, failure }) => [...success, ...failure]);
}
