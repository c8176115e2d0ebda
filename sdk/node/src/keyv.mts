// The package is CommonJS, so that import and require get the same classes. This gives import its default export.
export { KeyvSlotgate, KeyvSlotgate as default } from "./keyv.js";
