"""Finding a Fiji and its Java, installing into it, and naming what is wrong."""
