package main

type studyCommands struct {
	Play    playCmd    `cmd:"" group:"Studying it" help:"Step through the protocol in a browser, on the simulator."`
	Diagram diagramCmd `cmd:"" group:"Studying it" help:"Draw trace files as a time-space diagram."`
	Lab     labCmd     `cmd:"" group:"Studying it" help:"Measure both overlays in the simulator."`
	Bench   benchCmd   `cmd:"" group:"Studying it" help:"Measure a live DHT."`
}
