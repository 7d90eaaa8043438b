/** On the answer to a cache's destruction. */
export const RESTORABLE_HEADER = "Narthex-Restorable-Until";
