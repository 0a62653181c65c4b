// Turns the schemas into static code on protobufjs's reader and writer. What `pbjs` emits keeps defaults on a
// prototype, so one message type has many shapes, and every function that handles it is slow. Here it has one.
import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import protobuf from "protobufjs";

const FOLDER = import.meta.dirname;
const DELIMITED = 2;
/** Each message, and each item of a list, is one part. */
const COUNT_PART = 'if (reader.partsLeft-- === 0) throw new RangeError("too many parts");';

/** The scalar types in use. A signed or fixed 64-bit type would need a method in `NumberReader` first. */
const SCALARS: Record<string, { readonly wireType: number; readonly blank: string; readonly read?: string }> = {
  bool: { wireType: 0, blank: "false" },
  int32: { wireType: 0, blank: "0" },
  uint32: { wireType: 0, blank: "0" },
  uint64: { wireType: 0, blank: "0" },
  double: { wireType: 1, blank: "0" },
  bytes: { wireType: DELIMITED, blank: "NO_BYTES" },
  string: { wireType: DELIMITED, blank: '""', read: "stringVerify" },
};

/** The code for one field: its default, its part of the writer, and its cases in the reader. */
interface FieldCode {
  readonly blank: string;
  readonly write: string;
  readonly read: string;
}

const nameOf = (type: protobuf.Type) => type.fullName.replaceAll(".", "_");

function messageField({ id, name, repeated }: protobuf.Field, type: protobuf.Type): FieldCode {
  const tag = 8 * id + DELIMITED;
  const write = (value: string) => `write${nameOf(type)}(${value}, writer.uint32(${tag}).fork()).ldelim();`;
  const read = `read${nameOf(type)}(reader, reader.size())`;
  return repeated
    ? {
        blank: "[]",
        write: forEach(name, write("value[i]")),
        read: `case ${tag}: message.${name}.push(${read}); break;`,
      }
    : {
        blank: "null",
        write: `if ((value = message.${name})) ${write("value")}`,
        read: `case ${tag}: message.${name} = ${read}; break;`,
      };
}

function scalarField({ id, name, repeated, fullName }: protobuf.Field, type: string): FieldCode {
  const scalar = SCALARS[type];
  if (!scalar) throw new Error(`${fullName} has the type ${type}, which is not supported`);
  const tag = 8 * id + scalar.wireType;
  const read = `reader.${scalar.read ?? type}()`;
  if (!repeated) {
    const isSet = `(value = message.${name})${type === "bytes" ? "?.length" : ""}`;
    const write = `if (${isSet}) writer.uint32(${tag}).${type}(value);`;
    return { blank: scalar.blank, write, read: `case ${tag}: message.${name} = ${read}; break;` };
  }
  const readItem = `${COUNT_PART} message.${name}.push(${read});`;
  const readOne = `case ${tag}: ${readItem} break;`;
  if (scalar.wireType === DELIMITED)
    return { blank: "[]", write: forEach(name, `writer.uint32(${tag}).${type}(value[i]);`), read: readOne };
  const packed = 8 * id + DELIMITED;
  return {
    blank: "[]",
    write: `if ((value = message.${name})?.length) writer.uint32(${packed}).${type}s(value);`,
    read: `${readOne}
      case ${packed}:
        reader.len = reader.size() + reader.pos;
        if (reader.len > end) throw new RangeError("a list is cut off");
        while (reader.pos < reader.len) { ${readItem} }
        reader.len = end;
        break;`,
  };
}

function forEach(name: string, statement: string): string {
  return `if ((value = message.${name})) for (let i = 0; i < value.length; i++) ${statement}`;
}

function codeOf(field: protobuf.Field): FieldCode {
  const { resolvedType, map, partOf, fullName } = field;
  if (map || partOf) throw new Error(`${fullName} is a map, optional or in a oneof, which is not supported`);
  if (resolvedType instanceof protobuf.Type) return messageField(field, resolvedType);
  return scalarField(field, resolvedType ? "int32" : field.type);
}

/** The readers do not count their depth, so no input may be able to choose it. */
function refuseCycles(type: protobuf.Type, outer: readonly protobuf.Type[] = []): void {
  if (outer.includes(type)) throw new Error(`${type.fullName} contains itself, which is not supported`);
  for (const { resolvedType } of type.fieldsArray) {
    if (resolvedType instanceof protobuf.Type) refuseCycles(resolvedType, [...outer, type]);
  }
}

function functionsOf(type: protobuf.Type): string {
  refuseCycles(type);
  const fields = type.fieldsArray.toSorted((a, b) => a.id - b.id).map((field) => ({ ...field, ...codeOf(field) }));
  return `
function write${nameOf(type)}(message, writer) {
  let value;
  ${fields.map(({ write }) => write).join("\n  ")}
  return writer;
}

function read${nameOf(type)}(reader, size) {
  const outerEnd = reader.len;
  const end = reader.pos + size;
  if (end > outerEnd) throw new RangeError("a message is cut off");
  ${COUNT_PART}
  const message = { ${fields.map(({ name, blank }) => `${name}: ${blank}`).join(", ")} };
  for (reader.len = end; reader.pos < end; ) {
    const tag = reader.tag();
    switch (tag) {
      ${fields.map(({ read }) => read).join("\n      ")}
      default: reader.skipType(tag & 7, 0, tag >>> 3);
    }
  }
  reader.len = outerEnd;
  return message;
}
`;
}

function membersOf({ nestedArray }: protobuf.NamespaceBase): protobuf.Namespace[] {
  return nestedArray.filter((member) => member instanceof protobuf.Namespace);
}

function typesIn(space: protobuf.NamespaceBase): protobuf.Type[] {
  return membersOf(space).flatMap((member) => [
    ...(member instanceof protobuf.Type ? [member] : []),
    ...typesIn(member),
  ]);
}

/** An object literal, or its type, that follows the packages down to their messages. */
function treeOf(space: protobuf.NamespaceBase, leaf: (type: protobuf.Type) => string): string {
  const entries = membersOf(space).map(
    (member) => `${member.name}: ${member instanceof protobuf.Type ? leaf(member) : treeOf(member, leaf)}`,
  );
  return `{\n${entries.join(",\n")}\n}`;
}

const files = readdirSync(FOLDER).filter((file) => file.endsWith(".proto"));
const root = protobuf.loadSync(files.sort().map((file) => join(FOLDER, file)));
root.resolveAll();

const code = `// Generated by ../generate.ts.
const NO_BYTES = Buffer.alloc(0);
${typesIn(root).map(functionsOf).join("")}
export const { mencius } = ${treeOf(root, (type) => `{ write: write${nameOf(type)}, read: read${nameOf(type)} }`)};
`;
const types = `// Generated by ../generate.ts.
import type { Reader, Writer } from "protobufjs/minimal.js";

export interface Generated {
  write(message: unknown, writer: Writer): Writer;
  read(reader: Reader & { partsLeft: number }, size: number): unknown;
}

export const mencius: ${treeOf(root, () => "Generated")}["mencius"];
`;
mkdirSync(join(FOLDER, "generated"), { recursive: true });
writeFileSync(join(FOLDER, "generated/schema.js"), code);
writeFileSync(join(FOLDER, "generated/schema.d.ts"), types);
