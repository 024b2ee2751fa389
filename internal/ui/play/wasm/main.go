//go:build js && wasm

// Command wasm is the simulator for the static site. page/worker.js runs it, and calls
// the one function that it defines.
package main

import (
	"context"
	"syscall/js"

	"github.com/ringdht/ringdht/internal/ui/play"
	"github.com/ringdht/ringdht/pkg/protocol"
)

func main() {
	js.Global().Set("callSimulator", js.FuncOf(func(_ js.Value, args []js.Value) any {
		result := js.Global().Get("Object").New()
		if answer, err := play.Call(context.Background(), args[0].String(), []byte(args[1].String())); err != nil {
			result.Set("error", protocol.AsFailure(err, protocol.BadRequest).Error())
		} else {
			result.Set("json", string(answer))
		}
		return result
	}))
	select {}
}
