"""One module per planner's question: layers in, `Plan` out."""
