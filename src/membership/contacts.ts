import { type Contact, keyOf } from "../transport/peer-frame.js";
import { isMember, type Membership, type Roster, type Seat } from "./roster.js";

/** Every node that this one could send to: those of the membership, past ones included, and those of its file. */
export class Contacts {
  readonly #ownSite: string;
  readonly #inFile: readonly Contact[];
  readonly #current: () => Membership;
  #membership: Membership | undefined;
  /** By site and node. Two sites that are cut off from each other can each add a node of one name. */
  #byName = new Map<string, Contact>();
  /** By the rank of the site, and of the node. */
  #seats: (Contact | undefined)[][] = [];

  constructor(ownSite: string, inFile: readonly Contact[], current: () => Membership) {
    this.#ownSite = ownSite;
    this.#inFile = inFile;
    this.#current = current;
  }

  /** The nodes of all sites that are members, and those that the file names. */
  get all(): Contact[] {
    this.#refresh();
    const members = this.#seats.flat().filter((contact) => contact !== undefined);
    return [...new Set([...members, ...this.#inFile.flatMap((contact) => this.#byName.get(keyOf(contact)) ?? [])])];
  }

  /** The nodes of evicted sites, for as long as the file names them. They may know none of the present members. */
  get evicted(): Contact[] {
    const { seats } = this.#current().sites;
    return this.#inFile.filter(({ site }) => seats.some(({ name, role }) => name === site && role === "evicted"));
  }

  ofSite(site: number): Contact[] {
    this.#refresh();
    return (this.#seats[site] ?? []).filter((contact) => contact !== undefined);
  }

  at(site: number, node: number): Contact | undefined {
    this.#refresh();
    return this.#seats[site]?.[node];
  }

  /** The sender of a frame, if it is known or `roster` introduces it. */
  find({ site, node }: Pick<Contact, "site" | "node">, roster?: Roster): Contact | undefined {
    this.#refresh();
    const known = this.#byName.get(keyOf({ site, node }));
    const seat = roster?.seats.find(({ name }) => name === node);
    const introduced = seat && this.#contact(site, seat);
    return known && (!introduced || introduced.address === known.address) ? known : introduced;
  }

  #contact(site: string, { name, addresses }: Seat): Contact {
    return { site, node: name, address: (site === this.#ownSite ? addresses?.lan : addresses?.wan) ?? "" };
  }

  #refresh(): void {
    const membership = this.#current();
    if (membership === this.#membership) return;
    this.#membership = membership;
    const byName = new Map(this.#inFile.map((contact) => [keyOf(contact), contact]));
    this.#seats = membership.sites.seats.map((site, rank) =>
      (membership.nodes[rank]?.seats ?? []).map((seat) => {
        const contact = this.#contact(site.name, seat);
        // A site that is removed works on until the others have learned that.
        const isPresent = (isMember(site) || site.name === this.#ownSite) && isMember(seat);
        byName.set(keyOf(contact), contact);
        return isPresent ? contact : undefined;
      }),
    );
    this.#byName = byName;
  }
}
