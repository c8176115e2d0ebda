package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/gzip" // The import registers it: gRPC refuses other encodings.
)

// ErrGzip reports a message that cannot be inflated.
var ErrGzip = errors.New("a message is not valid gzip")

// InflatedSize returns the size that gzip data states for its content. That is
// too small if the data has several members, and arbitrary if it is corrupt.
func InflatedSize(data []byte) int {
	if len(data) < 4 {
		return 0
	}
	return int(binary.LittleEndian.Uint32(data[len(data)-4:]))
}

// Inflate inflates data into out, and returns the content's true size. What does
// not fit in out is counted and dropped. Counting stops at limit + 1.
func Inflate(out, data []byte, limit int) (int, error) {
	content, err := encoding.GetCompressor(gzip.Name).Decompress(bytes.NewReader(data))
	if err != nil {
		return 0, fmt.Errorf("%w: %s", ErrGzip, err.Error())
	}
	if closer, ok := content.(io.Closer); ok {
		defer closer.Close() // It returns the decompressor to its pool.
	}
	content = io.LimitReader(content, int64(limit)+1)
	var dropped []byte
	for size := 0; ; {
		into := out[min(size, len(out)):]
		if len(into) == 0 {
			if dropped == nil {
				dropped = make([]byte, 512)
			}
			into = dropped
		}
		n, err := content.Read(into)
		size += n
		if errors.Is(err, io.EOF) {
			return size, nil
		} else if err != nil {
			return 0, fmt.Errorf("%w: %s", ErrGzip, err.Error())
		}
	}
}
