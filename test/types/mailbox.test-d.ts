import { expectError, expectType } from "tsd";
import type * as lci from "../../src/index.ts";
import * as mailbox from "../../src/mailbox/index.ts";

const bytes = new Uint8Array(8);
const window = mailbox.open_window_x(7n, 2).unit("operations").placement("append")();

expectType<number>(mailbox.post_buffer_x(window, bytes).word(new Int32Array(2))());
expectType<mailbox.Completion>(mailbox.wait_buffer(window));
expectType<Promise<mailbox.Completion>>(mailbox.rewind_x(window).timeout(5).promise());
expectType<lci.Status>(mailbox.put_x(1, 7, bytes).if_no_buffer("refuse").confirm(false)());
expectType<"bytes" | "operations">(window.get_attr_unit());

expectError(mailbox.open_window_x(7).unit("ops"));
expectError(mailbox.put(1, "7", bytes));
expectError(mailbox.get_x(1, 7, bytes).confirm(false));
expectError(mailbox.post_buffer_x(window, bytes).word(bytes));
expectError(mailbox.wait_buffer(7));
