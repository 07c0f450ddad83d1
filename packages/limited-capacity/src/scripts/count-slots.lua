-- Reply: {how many wait, how many run}.
return { waiting(), running() }
