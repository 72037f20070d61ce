"""Three papers against their own baselines, each where its assumptions hold."""
