// Package faults compares what callers see in a fault, through Redis clients and
// through slotgate's libraries. Its test writes docs/client-faults.md; run it
// with `make -C bench/faults`.
package faults
