package resp

import "strconv"

// A Head is the leading words of a command, such as GET or EVALSHA and a
// digest, encoded once for all the commands that share them.
type Head struct {
	words int
	wire  []byte
}

// NewHead encodes words.
func NewHead(words ...string) *Head {
	h := &Head{words: len(words)}
	for _, word := range words {
		h.wire = AppendArg(h.wire, []byte(word))
	}
	return h
}

// Append starts a command that has args further arguments.
func (h *Head) Append(dst []byte, args int) []byte {
	return append(appendLength(dst, '*', h.words+args), h.wire...)
}

// Size returns the length on the wire of the command h followed by args.
func (h *Head) Size(args [][]byte) int {
	size := lengthSize(h.words+len(args)) + len(h.wire)
	for _, arg := range args {
		size += lengthSize(len(arg)) + len(arg) + len(LineEnd)
	}
	return size
}

// LineEnd closes every line and every argument.
const LineEnd = "\r\n"

// AppendArg appends one argument of a command.
func AppendArg(dst, arg []byte) []byte {
	return append(append(AppendArgLength(dst, len(arg)), arg...), LineEnd...)
}

// AppendArgLength starts an argument that is too large to copy. Its n bytes
// and a LineEnd must follow.
func AppendArgLength(dst []byte, n int) []byte { return appendLength(dst, '$', n) }

// AppendCommand appends a whole command.
func AppendCommand(dst []byte, words ...string) []byte {
	return NewHead(words...).Append(dst, 0)
}

func appendLength(dst []byte, mark byte, n int) []byte {
	if n < 10 {
		return append(dst, mark, '0'+byte(n), '\r', '\n')
	}
	return append(strconv.AppendInt(append(dst, mark), int64(n), 10), LineEnd...)
}

func lengthSize(n int) int {
	size := len("$0" + LineEnd)
	for ; n >= 10; n /= 10 {
		size++
	}
	return size
}
