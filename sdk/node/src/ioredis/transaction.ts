import type { Client } from "../client.js";
import type { KeyName } from "../key.js";
import type { Value } from "../types.js";
import { replyError } from "./errors.js";
import { refusalOf, unsupported } from "./refusals.js";
import type { Request } from "./request.js";
import { SCRIPT_COMMANDS } from "./scripts.js";

/** The reply to EXEC. It keeps the commands, because the shape of a value depends on its command. */
export class TransactionReply {
  constructor(
    readonly requests: Request[],
    readonly values: Value[],
  ) {}
}

/** The commands between MULTI and EXEC. They stay in the process until EXEC sends them as one call. */
export class Transaction {
  readonly #requests: Request[] = [];
  #isAborted = false;

  get keys(): KeyName[] {
    return this.#requests.flatMap((request) => request.keys);
  }

  add(request: Request): Value {
    const refusal = SCRIPT_COMMANDS.has(request.name)
      ? unsupported("a script in a transaction", "move the other commands into the script, or use a pipeline")
      : refusalOf(request);
    if (refusal) {
      this.#isAborted = true;
      throw refusal;
    }
    this.#requests.push(request);
    return "QUEUED";
  }

  async run(client: Client): Promise<TransactionReply> {
    if (this.#isAborted) throw replyError("EXECABORT Transaction discarded because of previous errors.");
    const commands = this.#requests.map((request) => request.words);
    const values = commands.length > 0 ? await client.execute(commands, { atomic: true }) : [];
    return new TransactionReply(this.#requests, values);
  }
}
