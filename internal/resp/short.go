package resp

// ShortString is the length of the longest string that ReadShort reads.
const ShortString = 256

// ReadShort is the fast path for the usual reply of a cache. If a short
// string is next and has all arrived, it reads that into v and reports true.
// It never waits, and charges no account: the caller has reserved ShortString bytes.
func (r *Reader) ReadShort(v *Value, limits *Limits) bool {
	wire, _ := r.in.Peek(r.in.Buffered())
	if len(wire) == 0 || wire[0] != '$' {
		return false
	}
	at, length := 1, 0
	for ; at < len(wire) && wire[at]-'0' <= 9 && length <= ShortString; at++ {
		length = length*10 + int(wire[at]-'0')
	}
	start := at + len(LineEnd)
	end := start + length
	if at == 1 || length > ShortString || limits.String > 0 && length > limits.String ||
		len(wire) < end+len(LineEnd) || !endsLine(wire[at:]) || !endsLine(wire[end:]) {
		return false
	}
	v.Kind, v.Bytes = String, r.allocate(length)
	copy(v.Bytes, wire[start:end])
	r.expected--
	_, _ = r.in.Discard(end + len(LineEnd)) // It is buffered.
	return true
}

func endsLine(wire []byte) bool { return string(wire[:len(LineEnd)]) == LineEnd }
