export function printBill() {}
