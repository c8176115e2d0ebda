package service

import (
	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/wire"
)

// Field numbers of ExecuteRequest.commands and of Command.words.
const (
	commandsField = 1
	wordsField    = 1
)

// decodeCommands decodes the commands at the start of an ExecuteRequest, and
// returns the rest of data for the generated decoder. It allocates three times
// in all, where that one would allocate four times for each command. It stops
// at any field that it does not expect.
func decodeCommands(req *cachev1.ExecuteRequest, data []byte, contents wire.Contents) (rest []byte) {
	commands := make([]cachev1.Command, contents.Messages)
	words := make([][]byte, 0, max(0, contents.Elements-contents.Messages))
	req.Commands = make([]*cachev1.Command, 0, len(commands))
	for i := range commands {
		number, command, rest, _ := wire.NextField(data)
		if number != commandsField || command == nil {
			break
		}
		start := len(words)
		for len(command) > 0 {
			var word []byte
			if number, word, command, _ = wire.NextField(command); number != wordsField || word == nil {
				return data
			}
			words = append(words, word)
		}
		commands[i].Words = words[start:len(words):len(words)]
		req.Commands, data = append(req.Commands, &commands[i]), rest
	}
	return data
}
