package configfile

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"strings"
)

func readKeyPair(certPath, keyPath string) (tls.Certificate, error) {
	chain, err := readCertificates(certPath)
	if err != nil {
		return tls.Certificate{}, err
	}
	keys, err := readBlocks(keyPath, "PRIVATE KEY")
	if err != nil {
		return tls.Certificate{}, err
	}
	key := keys[0]
	if key.Type == "ENCRYPTED PRIVATE KEY" || key.Headers["DEK-Info"] != "" {
		return tls.Certificate{}, fmt.Errorf("%s:%d: the key is encrypted; remove its passphrase with `openssl pkey`", keyPath, key.line)
	}
	var chainPEM []byte
	for _, cert := range chain {
		chainPEM = append(chainPEM, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Raw})...)
	}
	pair, err := tls.X509KeyPair(chainPEM, pem.EncodeToMemory(key.Block))
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%s with %s: %w", certPath, keyPath, err)
	}
	return pair, nil
}

func readAuthorities(path string) (*x509.CertPool, error) {
	certs, err := readCertificates(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	for _, cert := range certs {
		pool.AddCert(cert)
	}
	return pool, nil
}

func readCertificates(path string) ([]*x509.Certificate, error) {
	blocks, err := readBlocks(path, "CERTIFICATE")
	if err != nil {
		return nil, err
	}
	certs := make([]*x509.Certificate, len(blocks))
	for i, b := range blocks {
		if certs[i], err = x509.ParseCertificate(b.Bytes); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, b.line, err)
		}
	}
	return certs, nil
}

type block struct {
	*pem.Block
	line int
}

// readBlocks returns a file's PEM blocks whose type ends in kind. It fails if
// there are none, or if a block is damaged, which package pem would skip.
func readBlocks(path, kind string) ([]block, error) {
	text, err := Read(path)
	if err != nil {
		return nil, err
	}
	const begin = "-----BEGIN "
	sections := bytes.Split(trimLines(text), []byte(begin))
	var blocks []block
	line := 1
	for i, section := range sections[1:] {
		line += bytes.Count(sections[i], []byte("\n"))
		decoded, _ := pem.Decode(append([]byte(begin), section...))
		if decoded == nil {
			return nil, fmt.Errorf("%s:%d: the PEM block is damaged or cut short", path, line)
		}
		if strings.HasSuffix(decoded.Type, kind) {
			blocks = append(blocks, block{decoded, line})
		}
	}
	if len(blocks) == 0 {
		return nil, fmt.Errorf("%s: found no %s in PEM form", path, strings.ToLower(kind))
	}
	return blocks, nil
}

// trimLines removes indentation, which a block copied from YAML has.
func trimLines(text []byte) []byte {
	var trimmed []byte
	for _, line := range Lines(text) {
		trimmed = append(append(trimmed, strings.TrimSpace(line)...), '\n')
	}
	return trimmed
}
