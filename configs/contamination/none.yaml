# @package _global_
contamination: null
